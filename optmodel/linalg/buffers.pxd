"""Checked pointers into NumPy arrays, new arrays, and the vector loops of simd.h.

Kernels use pointers because a typed memoryview costs as much to acquire as a small solve's inner loop,
and triples a module's build time. The type, layout and length are checked here, once. The caller keeps
the array alive, and writes only to arrays that it made or was lent for writing.
"""

cdef extern from *:
    """
    #define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
    #include <numpy/arrayobject.h>

    static inline int is_array_of(PyObject *object, const char *kinds, Py_ssize_t width, Py_ssize_t size) {
        if (PyArray_ImportNumPyAPI() < 0) return -1;
        PyArrayObject *array = (PyArrayObject *)object;
        if (!PyArray_Check(object) || !PyArray_IS_C_CONTIGUOUS(array) || !PyArray_ISALIGNED(array)) return 0;
        Py_ssize_t count = 1;
        for (int axis = 0; axis < PyArray_NDIM(array); axis++) count *= PyArray_DIM(array, axis);
        char kind = PyArray_DESCR(array)->kind;
        return PyArray_ISNOTSWAPPED(array) && PyArray_ITEMSIZE(array) == width && count >= size
               && (kind == kinds[0] || kind == kinds[1]);
    }

    static inline PyObject *new_array(int dimensions, npy_intp rows, npy_intp columns, int type) {
        npy_intp shape[2] = {rows, columns};
        return PyArray_ImportNumPyAPI() < 0 ? NULL : PyArray_SimpleNew(dimensions, shape, type);
    }

    #define array_data(array) PyArray_DATA((PyArrayObject *)(array))
    #define array_ndim(array) PyArray_NDIM((PyArrayObject *)(array))
    #define array_length(array, axis) PyArray_DIM((PyArrayObject *)(array), axis)
    """
    enum:
        NPY_DOUBLE, NPY_INT32, NPY_INTP

    # Whether it is a C-ordered ndarray of a dtype kind and width, with at least `size` entries.
    bint is_array_of(object array, const char* kinds, Py_ssize_t width, Py_ssize_t size) except -1
    object new_array(int dimensions, Py_ssize_t rows, Py_ssize_t columns, int type)
    # These three check nothing.
    void* array_data(object array)
    int array_ndim(object array)
    Py_ssize_t array_length(object array, int axis)


cdef extern from "optmodel/linalg/simd.h" nogil:
    # A function that returns one of these types is also compiled for AVX and FMA, with all that it inlines.
    ctypedef void simd_void "SIMD_VOID"
    # A function that returns this is always inlined, and so shares its caller's instruction set.
    ctypedef void inlined_void "INLINED_VOID"

    double dot "simd_dot"(Py_ssize_t size, const double* x, const double* y)
    void add_multiple "simd_axpy"(Py_ssize_t size, double factor, const double* x, double* y)
    double largest "simd_largest"(Py_ssize_t size, const double* x)
    double simd_sum(Py_ssize_t size, const double* x)
    double simd_ratio_test(Py_ssize_t size, const double* x, const double* dx, Py_ssize_t* blocking)
    double sparse_dot(Py_ssize_t size, const int* index, const double* value, const double* x)
    void sparse_axpy(Py_ssize_t size, double alpha, const int* index, const double* value, double* y)
    void add_triplets(
        Py_ssize_t begin, Py_ssize_t end, const int* row, const int* column, const double* value,
        const double* x, double* y,
    )
    void add_exactly(double a, double b, double* high, double* low, double* terms)
    void simd_axpy_exactly(
        Py_ssize_t size, double alpha, const double* x, double* high, double* low, double* terms
    )
    void simd_dot_exactly(
        Py_ssize_t size, const double* x, const double* y, double* high, double* low, double* terms
    )
    void simd_gemm(
        Py_ssize_t m, Py_ssize_t n, Py_ssize_t depth, double alpha, const double* A, Py_ssize_t lda,
        const double* B, Py_ssize_t ldb, bint add, double* C, Py_ssize_t ldc,
    )
    void simd_gemv(
        Py_ssize_t m, Py_ssize_t n, double alpha, const double* A, Py_ssize_t lda, const double* x, double* y
    )
    void simd_gemv_transposed(
        Py_ssize_t m, Py_ssize_t n, double alpha, const double* A, Py_ssize_t lda, const double* x, double* y
    )


cdef inline void* address(object array, const char* kinds, Py_ssize_t width, Py_ssize_t size) except? NULL:
    if not is_array_of(array, kinds, width, size):
        raise TypeError("a kernel was given an array of the wrong type or length")
    return array_data(array)


cdef inline double* doubles(object array, Py_ssize_t size) except? NULL:
    return <double*>address(array, b"f", sizeof(double), size)


cdef inline int* ints(object array, Py_ssize_t size) except? NULL:
    return <int*>address(array, b"i", sizeof(int), size)


cdef inline Py_ssize_t* offsets(object array, Py_ssize_t size) except? NULL:
    return <Py_ssize_t*>address(array, b"i", sizeof(Py_ssize_t), size)


cdef inline unsigned char* flags(object array, Py_ssize_t size) except? NULL:
    return <unsigned char*>address(array, b"bu", 1, size)


cdef inline object new_doubles(Py_ssize_t size):
    """An array whose entries are not set. It takes a third of the time of `np.empty`."""
    return new_array(1, size, 0, NPY_DOUBLE)


cdef inline object new_ints(Py_ssize_t size):
    return new_array(1, size, 0, NPY_INT32)


cdef inline object new_offsets(Py_ssize_t size):
    return new_array(1, size, 0, NPY_INTP)
