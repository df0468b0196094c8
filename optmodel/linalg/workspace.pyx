# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""Scratch memory for kernels, freed with its owner however the kernel ends."""

cimport cython
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from optmodel.linalg.buffers cimport array_data, new_doubles


cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #define SHARED_BLOCK 0 /* so that the sanitizer sees the end of each array */
    #else
    #define SHARED_BLOCK 8192
    #endif
    """
    const Py_ssize_t SHARED_BLOCK  # bytes; small arrays share blocks, since a small solve makes dozens
    int leading_zeros "__builtin_clz"(unsigned int value)

cdef enum:
    ALIGNMENT = 32
    LARGE = 1 << 22  # bytes; NumPy asks for huge pages from here on, which fault much less often
    MOST_SPARE = 1 << 26  # bytes
    SIZE_CLASSES = 4 * 23  # four to a power of two


cdef struct Block:
    Block* following
    Py_ssize_t size


# Blocks are kept for the next workspace. Given back to the system, they would cost a medium solve a quarter
# of its time in page faults. The GIL guards them.
cdef Block* spare[SIZE_CLASSES]
cdef Py_ssize_t spare_bytes = 0


cdef inline int size_class(Py_ssize_t* size) noexcept:
    """Round a size up to that of its class."""
    cdef int shift = 29 - leading_zeros(<unsigned int>size[0] - 1)
    cdef Py_ssize_t quarters = ((size[0] - 1) >> shift) + 1
    size[0] = quarters << shift
    return 4 * shift + <int>quarters


cdef Block* take_block(Py_ssize_t size) except NULL:
    global spare_bytes
    cdef Block** kept = spare + (size_class(&size) if SHARED_BLOCK else 0)
    cdef Block* block = kept[0]
    if block != NULL:
        kept[0], spare_bytes = block.following, spare_bytes - size
        return block
    block = <Block*>malloc(size + ALIGNMENT)
    if block == NULL:
        raise MemoryError
    block.size = size
    return block


cdef void give_back(Block* block) noexcept:
    global spare_bytes
    if not SHARED_BLOCK:
        free(block)
        return
    if spare_bytes + block.size > MOST_SPARE:
        free_spare_blocks()  # their sizes may never be asked for again
    cdef Block** kept = spare + size_class(&block.size)
    block.following, kept[0], spare_bytes = kept[0], block, spare_bytes + block.size


cdef void free_spare_blocks() noexcept:
    global spare_bytes
    cdef Block* block
    cdef int k
    for k in range(SIZE_CLASSES):
        while spare[k] != NULL:
            block, spare[k] = spare[k], spare[k].following
            free(block)
    spare_bytes = 0


@cython.final
@cython.no_gc
cdef class Workspace:
    """Hands out arrays that live as long as it does. All are zeroed, but for those from `reserve`."""

    cdef char* allocate(self, Py_ssize_t size) except NULL:
        cdef Block* block
        if size >= LARGE:
            array = new_doubles(size // sizeof(double) + ALIGNMENT)
            self.arrays = (self.arrays or []) + [array]
            block = <Block*>array_data(array)
        else:
            block = take_block(size)
            block.following, self.last_block = <Block*>self.last_block, block
        return <char*>((<size_t>block + ALIGNMENT) // ALIGNMENT * ALIGNMENT)

    cdef void* reserve(self, Py_ssize_t size, Py_ssize_t width) except NULL:
        size = (size * width // ALIGNMENT + 1) * ALIGNMENT
        if 2 * size > SHARED_BLOCK:
            return self.allocate(size)
        if size > self.room:
            self.unused, self.room = self.allocate(SHARED_BLOCK), SHARED_BLOCK
        self.room -= size
        self.unused += size
        return self.unused - size

    cdef void* take(self, Py_ssize_t size, Py_ssize_t width) except NULL:
        return memset(self.reserve(size, width), 0, size * width)

    cdef double* doubles(self, Py_ssize_t size) except NULL:
        return <double*>self.take(size, sizeof(double))

    cdef int* ints(self, Py_ssize_t size, int fill=0) except NULL:
        cdef int* block = <int*>self.reserve(size, sizeof(int))
        cdef Py_ssize_t i
        for i in range(size):
            block[i] = fill
        return block

    cdef Py_ssize_t* offsets(self, Py_ssize_t size) except NULL:
        return <Py_ssize_t*>self.take(size, sizeof(Py_ssize_t))

    def __dealloc__(self):
        cdef Block* block
        while self.last_block != NULL:
            block = <Block*>self.last_block
            self.last_block = block.following
            give_back(block)
