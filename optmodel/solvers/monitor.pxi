"""The clock and the iteration history of one call."""


class OutOfTime(Exception):
    """Unwinds an algorithm from any depth once max_time has passed."""


@cython.final
cdef class Monitor:
    """Receives each iteration's figures, so that algorithms neither print nor keep time themselves.

    `listener` is called with each new row, and `ticker` with the monitor at each look at the clock. For a run
    that follows others, `earlier` is added to its iteration numbers, and `constant` to its objective.
    """

    def __cinit__(self, double max_time, listener=None):
        self.deadline, self.listener = INFINITY, listener
        if max_time < INFINITY:
            self.deadline, self.work = perf_counter() + max_time, INFINITY  # the time may be up already

    def __dealloc__(self):
        free(self.history)

    cdef int note(
        self, Py_ssize_t iteration, double fval, double primal, double dual, double progress
    ) except -1 nogil:
        """Keep the figures of an iteration, in the user's units, unless it has some already.

        `primal` and `dual` are its infeasibility and first-order optimality. `progress` is the algorithm's
        own figure: complementarity, step length or CG iterations.
        """
        cdef void* grown
        iteration += self.earlier
        if self.count and iteration <= self.history[self.count - 1].iteration:
            return 0
        if self.count == self.capacity:
            grown = realloc(self.history, (2 * self.capacity + 16) * sizeof(HistoryRow))
            if grown == NULL:
                with gil:
                    raise MemoryError
            self.history, self.capacity = <HistoryRow*>grown, 2 * self.capacity + 16
        self.history[self.count] = HistoryRow(iteration, fval + self.constant, primal, dual, progress)
        self.count += 1
        if self.listener is not None:
            with gil:
                self.listener(self[self.count - 1])
        return 0

    def record(self, Py_ssize_t iteration, double fval, double primal, double dual, double progress):
        """`note`, for an algorithm in Python."""
        self.note(iteration, fval, primal, dual, progress)

    def silent(self):
        """A monitor on the same clock, for a run that is no part of this history."""
        cdef Monitor other = Monitor(INFINITY)
        other.deadline, other.ticker, other.work = self.deadline, self.ticker, INFINITY
        return other

    def __iter__(self):
        return map(self.__getitem__, range(len(self)))

    def __len__(self):
        return self.count

    def __getitem__(self, Py_ssize_t k):
        if not 0 <= k < self.count:
            raise IndexError(k)
        cdef HistoryRow row = self.history[k]
        return row.iteration, row.fval, row.primal, row.dual, row.progress

    cpdef bint out_of_time(self) except -1:
        """Whether max_time has passed."""
        if self.ticker is not None:
            self.ticker(self)
        return self.deadline < INFINITY and perf_counter() >= self.deadline

    cpdef object check(self):
        """Give Ctrl-C its chance, and raise OutOfTime if max_time has passed."""
        self.work = 0
        PyErr_CheckSignals()
        if self.out_of_time():
            raise OutOfTime
