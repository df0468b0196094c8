from optmodel.linalg.workspace cimport Workspace


cdef extern from * nogil:
    """
    #define read_shared(address) __atomic_load_n(address, __ATOMIC_ACQUIRE)
    #define write_shared(address, value) __atomic_store_n(address, value, __ATOMIC_RELEASE)
    """
    int read_shared(const int* address)
    void write_shared(int* address, int value)


# Costs are in the unit of `Factor.factor_cost`, which is about a nanosecond.
cdef enum:
    CHECKPOINT_COST = 20_000_000  # between calls of the checkpoint
    THREAD_COST = 300_000  # the least share of a job that repays a thread


cdef struct Crew:
    int size, equipped  # threads to use, and threads that have scratch
    char* scratch
    Py_ssize_t scratch_bytes  # for each thread
    void* checkpoint  # a Python function, or NULL


cdef struct Worker:
    void* scratch
    void* job  # NULL for a thread that works alone
    void* checkpoint  # NULL for a helper
    double spent  # since that was last called


ctypedef int (*Task)(void* context, Worker* worker, int number) except -1 nogil
ctypedef void (*Step)(void* context, void* item) noexcept nogil


cdef int equip(Crew* crew, Workspace memory) except -1 with gil
cdef int run_tasks(Crew* crew, Task task, void* context, int count) except -1 nogil
cdef void wait_for(Worker* worker, int number) noexcept nogil
cdef bint is_given_up(void* job) noexcept nogil
cdef int call_checkpoint(void* checkpoint) except -1 with gil
cdef void share_items(
    int threads, Step step, void* context, void* items, int count, size_t size
) noexcept nogil


cdef inline void* borrowed(object checkpoint) noexcept nogil:
    return NULL if checkpoint is None else <void*>checkpoint


cdef inline int muster(
    Crew* crew, int threads, double useful, object checkpoint, Workspace memory
) except -1 nogil:
    """Get ready to use `threads` threads, or as many as are `useful`."""
    crew.size = max(<int>min(threads, useful), 1)
    crew.checkpoint = borrowed(checkpoint)
    return equip(crew, memory) if crew.size > crew.equipped else 0


cdef inline int must_stop(Worker* worker, double cost) except -1 nogil:
    """Count work. The calling thread raises what the checkpoint raises, and the helpers then get True."""
    if worker.checkpoint == NULL:
        return worker.job != NULL and is_given_up(worker.job)
    worker.spent += cost
    if worker.spent > CHECKPOINT_COST:
        worker.spent = 0
        call_checkpoint(worker.checkpoint)
    return False


cdef inline void for_each(
    int threads, Step step, void* context, void* items, int count, size_t size
) noexcept nogil:
    """Take a step on each of `count` independent items of `size` bytes."""
    cdef int k
    if threads > 1 and count > 1:
        share_items(threads, step, context, items, count, size)
    else:
        for k in range(count):
            step(context, <char*>items + k * size)
