"""Directions of negative or zero curvature: the second-order test, and the search for a recession direction.

Where bounds with zero multipliers let variables move to one side only, deciding whether there is a way down
is NP-hard. So the search tries, in turn: the eigenvectors of the reduced Hessian; a proof of copositivity;
local descents of the curvature from likely starts; and as many faces of the cone as a budget allows.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from itertools import chain
from math import atan2, cos, sin, sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from optmodel.linalg.arrays import Bools, Floats
from optmodel.linalg.matrix import dense, empty, from_scipy
from optmodel.memory import require_memory
from optmodel.solvers import active_set
from optmodel.solvers.qp import Operator, Program
from optmodel.solvers.reflective.hessian import Hessian
from optmodel.solvers.reflective.kernels import inner
from optmodel.solvers.reflective.newton import NewtonSolver
from optmodel.solvers.reflective.reduced import FreeHessian, ReducedHessian
from optmodel.solvers.settings import Settings, Start
from optmodel.solvers.tolerances import CERTIFICATE_ERROR, EPSILON, ROUNDING

_RAY_ERROR = 1e-12  # in the entries of a computed ray, beside its largest
_MOST_FOR_EIGENVALUES = 200
_MISS_CHANCE = 1e-5
_REFINEMENTS = 5
_FACE_WORK = 2000  # faces tried, times their size
_LEAST_FACES = 6
_PAIRS = 16  # of variables, from which descents start
_DESCENT_STEPS = 40
_LEAST_GAIN = 1e-3  # the share of the curvature that a step must remove for the descent to go on


class Curvature(NamedTuple):
    """A direction along which the objective curves down, or is flat."""

    direction: Floats
    negative: bool


def rayleigh_quotient(M: Operator, u: Floats) -> float:
    """The curvature along u, which is not zero."""
    return inner(u, M @ u) / inner(u, u)


def nonpositive_curvature(M: ReducedHessian, newton: NewtonSolver) -> list[Curvature]:
    """Directions without positive curvature, the most useful first. There are none if M is definite."""
    if M.size == 0 or M.is_diagonally_dominant():
        return []
    random, flat = np.random.default_rng(0).standard_normal(M.size), 4 * newton.least_damping
    if M.size <= _MOST_FOR_EIGENVALUES and (array := M.toarray()) is not None:
        values, vectors = np.linalg.eigh(array)
        negative = bool(values[0] < -CERTIFICATE_ERROR)
        low = vectors[:, values < -CERTIFICATE_ERROR if negative else values <= flat]
        # A mixture leaves a saddle in all of its directions at once.
        return [Curvature(u, negative) for u in (low @ (random @ low), vectors[:, 0].copy()) if low.size]
    # While CG meets only positive curvature, its residual cannot shrink along any other eigenvector. So it
    # converges on a random vector, whose part along each is near 1, only if there are none.
    u, _, indefinite, _ = newton.solve(M, M.project(random), _MISS_CHANCE, flat, 10 * M.size)
    return [Curvature(u, rayleigh_quotient(M, u) < -CERTIFICATE_ERROR)] if indefinite else []


def is_nearly_flat(M: Operator, u: Floats) -> bool:
    """Whether u has so little curvature that a ray near it is worth looking for."""
    return bool(u.any()) and rayleigh_quotient(M, u) <= CERTIFICATE_ERROR


def flattened(M: ReducedHessian, d: Floats, newton: NewtonSolver) -> Floats:
    """Inverse iteration from d toward the null space of the undamped M, while that leaves most of d."""
    d = d / float(np.abs(d).max())
    size = inner(d, d)
    for _ in range(_REFINEMENTS):
        product = M.gradient(newton.H.gradient(d, np.zeros(len(d))))
        found = newton.solve(M, product, _RAY_ERROR**0.5 * sqrt(inner(product, product)), 0.0, _REFINEMENTS)
        correction = M.step(found.vector)
        if found.indefinite or inner(d - correction, d - correction) < size / 4:
            break
        d = d - correction
        if np.abs(correction).max() <= ROUNDING:
            break
    return d


def is_recession_direction(H: Hessian, d: Floats, f: Floats, g: Floats, g_terms: Floats) -> bool:
    """Whether the objective falls forever along d from a point with gradient g, whatever the rounding."""
    Hd, terms, weights = H @ d, H.terms(d), np.abs(d)
    curvature, size = inner(d, Hd), inner(weights, terms)
    if not -CERTIFICATE_ERROR * size <= curvature <= ROUNDING * size:
        return curvature < 0
    slope = inner(g, d) + _RAY_ERROR * inner(np.abs(g), weights)
    is_clear = slope < -4 * ROUNDING * inner(g_terms, weights)
    if np.abs(Hd).max() > _RAY_ERROR * terms.max():
        # A semidefinite H would leave Hd at the square root of the curvature, and d only near a ray.
        return is_clear and bool(np.abs(Hd).max() > 100 * sqrt(EPSILON) * terms.max())
    # Far out along the ray, the slope is clear only beside the terms of f.
    cost = inner(f, d)
    return cost < 0 and (is_clear or 2 * slope < cost < -_RAY_ERROR * inner(np.abs(f), weights))


def denoised(d: Floats) -> Floats:
    """d without the entries that rounding error could have put there."""
    return np.where(np.abs(d) > _RAY_ERROR * np.abs(d).max(), d, 0.0)


@dataclass(frozen=True, slots=True)
class CriticalCone:
    """The directions that move only `free` variables, and those with a nonzero `inward` only to that side."""

    free: Bools
    inward: Floats
    newton: NewtonSolver

    def nonpositive_curvature(self) -> Curvature | None:
        """A direction of negative curvature; failing that, a flat one."""
        found = self._on_face(self.free)
        best = self._best_feasible(found)
        if not found or (best is not None and best.negative == found[0].negative):
            return best
        if found[0].negative:
            if (starts := self._descent_starts(found)) is None:
                return None
            for start in starts:
                if (direction := self._descended(start)) is not None:
                    return Curvature(direction, True)
        elif self.free.sum() <= _MOST_FOR_EIGENVALUES and self.newton.H.matrix is not None:
            return self._best_feasible(self._on_face(self.free & (self.inward == 0))) or self._flattest()
        for on_face in self._smaller_faces(found):
            best = self._best_feasible(on_face) or best
            if best is not None and best.negative == found[0].negative:
                break
        return best

    def _on_face(self, moving: Bools, H: Hessian | None = None) -> list[Curvature]:
        M = FreeHessian(H or self.newton.H, moving)
        return [Curvature(M.step(u), negative) for u, negative in nonpositive_curvature(M, self.newton)]

    def _project(self, direction: Floats) -> Floats:
        return np.where(self.free & (direction * self.inward >= 0), direction, 0.0)

    def _projections(self, found: list[Curvature]) -> Iterator[Floats]:
        """What the cone allows of each direction, and of its opposite."""
        parts = (self._project(sign * direction) for direction, _ in found for sign in (1, -1))
        return (part for part in parts if inner(part, part) > 0)

    def _best_feasible(self, found: list[Curvature]) -> Curvature | None:
        flat = None
        for direction in self._projections(found):
            curvature = rayleigh_quotient(self.newton.H, direction)
            if curvature < -CERTIFICATE_ERROR:
                return Curvature(direction, True)
            if curvature <= 8 * self.newton.least_damping:
                flat = Curvature(direction, False)
        return flat

    def _flattest(self) -> Curvature | None:
        """Where H is semidefinite, the least d'Hd with inward'd = 1 is a convex problem."""
        M = FreeHessian(self.newton.H, self.free)
        inward, n, array = self.inward[self.free], M.size, M.toarray()
        assert array is not None
        lb, ub = np.where(inward > 0, 0.0, -np.inf), np.where(inward < 0, 0.0, np.inf)
        H, none = dense((array + array.T) / 2), np.zeros(0)
        qp = Program(H, np.zeros(n), empty(0, n), none, dense(np.sign([inward])), np.ones(1), lb, ub)
        found = active_set.solve(qp, Settings(), Start(np.zeros(n)), self.newton.monitor.silent())
        return self._best_feasible([Curvature(M.step(found.x), False)])

    def _descent_starts(self, found: list[Curvature]) -> Iterator[Floats] | None:
        """Directions that may lie near a way down; or None if H is strictly copositive on the cone."""
        if (entries := self.newton.H.entries()) is None:
            return self._projections(found)
        require_memory(64 * entries.stored, "The search for a way down from a corner", "Pass a sparse H.")
        # Couplings that can only raise the curvature in the cone hide the directions that lower it.
        M = coo_array(entries.to_scipy())
        raising = (M.row != M.col) & (M.data * self.inward[M.row] * self.inward[M.col] > 0)
        kept = self.free[M.row] & self.free[M.col] & ~raising
        M = coo_array((M.data[kept], (M.row[kept], M.col[kept])), shape=M.shape)
        minorant = copy(self.newton.H)
        minorant.matrix = dense(M.toarray()) if entries.is_dense else from_scipy(M.tocsr())
        if not (lower := self._on_face(self.free, minorant)):
            return None
        return chain(self._projections(lower), self._pairs(M), self._projections(found))

    def _pairs(self, M: coo_array) -> Iterator[Floats]:
        """The lowest directions in one or two variables, for the entries of M where those are lowest."""
        upper = M.row <= M.col
        rows, columns, diagonal = M.row[upper], M.col[upper], M.diagonal()
        coupling = np.where(rows == columns, 0.0, M.data[upper])
        half_gap = (diagonal[columns] - diagonal[rows]) / 2
        lowest = diagonal[rows] + half_gap - np.hypot(half_gap, coupling)
        for k in np.argsort(lowest, kind="stable")[:_PAIRS]:
            direction, angle = np.zeros(len(self.free)), atan2(-coupling[k], half_gap[k]) / 2
            direction[columns[k]], direction[rows[k]] = sin(angle), cos(angle)
            yield direction if inner(direction, self.inward) >= 0 else -direction

    def _descended(self, d: Floats) -> Floats | None:
        """Lower d'Hd / d'd by projected steepest descent, and return d if that makes it negative."""
        H, previous = self.newton.H, np.inf
        for _ in range(_DESCENT_STEPS):
            d = d / sqrt(inner(d, d))
            Hd = H @ d
            if (curvature := inner(d, Hd)) < -CERTIFICATE_ERROR:
                return d
            descent = curvature * d - Hd
            descent = np.where(d == 0, self._project(descent), descent)
            slope = sqrt(inner(descent, descent))
            if not (slope and curvature < (1 - _LEAST_GAIN) * previous) or self.newton.monitor.out_of_time():
                break
            angle = atan2(2 * slope, rayleigh_quotient(H, descent) - curvature) / 2
            d, previous = self._project(cos(angle) * d + sin(angle) / slope * descent), curvature
        return None

    def _smaller_faces(self, found: list[Curvature]) -> Iterator[list[Curvature]]:
        """What `_on_face` finds without the variables that a direction, or its opposite, turns outward."""
        # The two-sided variables alone go first: they must not wait for the budget to run out.
        pending = [*self._halves(self.free, found), self.free & (self.inward == 0)]
        for _ in range(max(_LEAST_FACES, _FACE_WORK // len(self.free))):
            if not pending or self.newton.monitor.out_of_time():
                return
            if found := self._on_face(moving := pending.pop()):
                yield found
                pending += self._halves(moving, found)

    def _halves(self, moving: Bools, found: list[Curvature]) -> list[Bools]:
        heading = found[-1].direction * self.inward
        return [moving & ~outward for outward in (heading < 0, heading > 0) if outward.any()]
