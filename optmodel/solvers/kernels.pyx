# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""What every algorithm shares, compiled: the problem, the monitor, the scans of intake, and the check."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, exp2, fabs, isfinite, ldexp, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from time import perf_counter

import numpy as np

from optmodel.linalg.buffers cimport (
    add_exactly, array_data, array_length, array_ndim, dot, doubles, ints, is_array_of, largest,
    new_doubles, new_ints, new_offsets, offsets, simd_dot_exactly, simd_sum, simd_void,
)
from optmodel.linalg.matrix cimport Row, dense, is_run, new_sparse, sparse

from optmodel.solvers import tolerances

cdef double ROUNDING = tolerances.ACCUMULATED_ROUNDING
cdef double DEFAULT_TOLERANCE = tolerances.DEFAULT_TOLERANCE
cdef double COMPUTED_ZERO = tolerances.COMPUTED_ZERO
cdef double SHARP = tolerances.SHARP, SHARP_FEASIBILITY = tolerances.SHARP_FEASIBILITY
cdef double ASYMMETRY = tolerances.ASYMMETRY
cdef double SIX_DIGITS = tolerances.SIX_DIGITS


@cython.final
cdef class Program:
    """Minimize ½x'Hx + f'x subject to A x ≤ b, Aeq x = beq and lb ≤ x ≤ ub.

    H is exactly symmetric, with both triangles stored. Vectors are contiguous float64. Every number is
    finite, but for -inf in lb and +inf in ub and b, and lb ≤ ub. The arrays may be the user's own: never
    write to them, and copy what must outlive the call.
    """

    def __cinit__(self, H, f, Matrix A not None, b, Matrix Aeq not None, beq, lb, ub):
        self.H, self.f, self.A, self.b, self.Aeq, self.beq, self.lb, self.ub = H, f, A, b, Aeq, beq, lb, ub
        self.H_, self.n = H if type(H) is Matrix else None, A.columns
        self.f_, self.lb_, self.ub_ = doubles(f, self.n), doubles(lb, self.n), doubles(ub, self.n)
        self.b_, self.beq_ = doubles(b, A.rows), doubles(beq, Aeq.rows)

    @classmethod
    def __class_getitem__(cls, hessian):
        return cls


include "monitor.pxi"
include "intake/scan.pxi"
include "check/allowance.pxi"
include "check/floors.pxi"
include "check/residuals.pxi"
