"""A small dense block that ends the factor, and takes most of its work from the panels before it.

That is the shape of a problem with many scenarios or observations and few shared variables. A panel is one
thread's work, so the updates of such a *root* are added up in several *partial sums* instead. Each is a
square panel that covers the whole root, and has a range of the sources.
"""

cdef enum:
    WIDEST_ROOT = 640  # columns; the lower half of a partial sum should stay in the cache
    MOST_PARTIALS = 16

cdef double ROOT_SHARE = 0.3  # of all work, from which its updates are split


cdef struct Root:
    int first  # its first panel, or the number of panels if there is no root
    int width, partials
    int* partial_of  # each earlier panel


cdef Root find_root(int count, const Panel* panel, Workspace memory) except *:
    cdef int s, i, rest, first = count, n = panel[count - 1].first + panel[count - 1].width
    while first and panel[first - 1].height == n - panel[first - 1].first:
        first -= 1
    while first < count and not panel[first].depth:  # a twin is subtracted together with those before it
        first += 1
    cdef int width = n - panel[first].first if first < count else 0
    if not 0 < width <= WIDEST_ROOT or first < MOST_PARTIALS:
        return Root(count, 0, 0, NULL)
    cdef double* before = memory.doubles(first + 1)  # the cost of the root's updates by earlier panels
    cdef double total = DENSE_COST / 6 * width * width * width
    for s in range(first):
        i = rest = panel[s].height - panel[s].width
        while panel[s].depth and i and panel[s].below[i - 1] >= n - width:
            i -= 1
        before[s + 1] = before[s] + (product_cost(rest - i, rest - i, panel[s].depth) if i < rest else 0)
        total += product_cost(rest, rest, panel[s].depth) if panel[s].depth else 0
    cdef double partials = min(before[first] / max(8.0 * width * width, THREAD_COST), MOST_PARTIALS)
    if partials < 2 or before[first] < ROOT_SHARE * total:
        return Root(count, 0, 0, NULL)
    cdef Root root = Root(first, width, <int>partials, memory.ints(first))
    for s in range(first):
        root.partial_of[s] = min(<int>(root.partials * before[s] / before[first]), root.partials - 1)
    return root


cdef inline double* magnitudes_of(const Panel* partial) noexcept nogil:
    """Those of the terms of its diagonal are a further column."""
    return partial.value + <Py_ssize_t>partial.width * partial.width


cdef inline inlined_void add_partial(
    const Panel* partial, const Panel* panel, double* magnitude
) noexcept nogil:
    cdef Py_ssize_t j, offset = panel.first - partial.first
    cdef const double* block = partial.value + offset * (partial.width + 1)
    for j in range(panel.width):
        add_multiple(panel.height - j, 1, block, panel.value + j * (panel.height + 1))
        block += partial.width + 1
    add_multiple(panel.width, 1, magnitudes_of(partial) + offset, magnitude)
