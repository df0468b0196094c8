"""From any solution of a linear program to one at a vertex.

A point is a vertex if the constraints that are active there leave it no direction to move in. Otherwise it
lies inside the *face* on which they stay active. Every point of that face is a solution with the same
multipliers, since only active constraints have any. A pseudo-random cost is least at a single point of the
face, which is then a vertex, so one more linear program takes the place of a crossover. That cost is a
positive combination of the slacks, so it is bounded below even where the face is not bounded.

A face that holds a whole line has no vertex. There, free variables are brought to 0 until no direction is
left, as the simplex method leaves its nonbasic ones.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optmodel.linalg.arrays import Bools, Floats, Ints
from optmodel.linalg.matrix import Matrix, empty, equilibrium, saddle, scale_in_place, stacked, submatrix
from optmodel.solvers import core
from optmodel.solvers.check import check
from optmodel.solvers.kernels import Monitor
from optmodel.solvers.outcome import SOLUTIONS, Outcome, Stop
from optmodel.solvers.qp import QP, Program
from optmodel.solvers.settings import Settings, Start, for_linear
from optmodel.solvers.tolerances import ACCUMULATED_ROUNDING, DEFAULT_TOLERANCE

_FACE_SETTINGS = Settings(max_iterations=200)
_MOST_ROUNDS = 5  # a second solve is needed only where the cost all but ties, or the face holds a line
_DAMPING = 1e-12  # singular values below its root count as zero
_PROJECTIONS = 8
_VANISHED = 1e-7  # a random vector has a smaller part along a given direction with this probability
_LEFT_OF_ZERO = 1e-3  # of a correction, which is its own error
_SAMPLED = 12  # columns of each row that a sample of a wide face keeps, on average


def is_linear(qp: Program[Any]) -> bool:
    """Whether the objective has no quadratic term."""
    return type(qp.H) is Matrix and not (qp.H.stored and (qp.H.data.flat[0] or qp.H.data.any()))


def at_vertex(qp: QP, answer: core.Answer, settings: Settings, monitor: Monitor) -> tuple[core.Answer, bool]:
    """A solution moved to a vertex and checked again, and whether that succeeded. If not, it still solves."""
    clock, random = monitor.silent(), np.random.default_rng(0)

    def first_to_pass(points: Iterable[Floats]) -> core.Answer | None:
        for x in points:
            moved = replace(answer[0], x=x)
            status = check(qp, moved, settings)
            if status.stop is answer[1].stop or status.stop is Stop.OPTIMAL:
                return moved, status
        return None

    face, to_zero = _Face(qp, answer[0]), False
    for _ in range(_MOST_ROUNDS):
        if (x := face.only_point(random)) is not None:
            if not np.array_equal(x, answer[0].x) and (found := first_to_pass([x])) is not None:
                return found, True
            return answer, np.array_equal(face.x, answer[0].x)
        if (found := first_to_pass(face.vertices(random, to_zero, clock))) is None:
            break
        smaller = _Face(qp, found[0], to_zero)
        if smaller.freedom >= face.freedom:
            if to_zero or not face.has_free_variables():
                return found, True  # the constraints are independent, if too barely for the test to see it
            to_zero = True
        answer, face = found, smaller
    return answer, False


def _positions(mask: Bools) -> Ints:
    return np.flatnonzero(mask).astype(np.int32)


class _Face:
    """The constraints that are active at a solution. With `to_zero`, a free variable at 0 is held there."""

    def __init__(self, qp: QP, outcome: Outcome, to_zero: bool = False) -> None:
        self.qp = qp
        self.x, self.tight = _active_set(qp, outcome)
        self.unbounded = np.isinf(qp.lb) & np.isinf(qp.ub)
        self.moving = (qp.lb < self.x) & (self.x < qp.ub) & ~(to_zero & self.unbounded & (self.x == 0))
        self.rows = stacked(qp.A, qp.Aeq)
        self.held = np.append(self.tight, np.ones(len(qp.beq), dtype=bool))
        self.freedom = np.count_nonzero(self.moving) - np.count_nonzero(self.held)

    def has_free_variables(self) -> bool:
        return bool((self.moving & self.unbounded).any())

    def only_point(self, random: np.random.Generator) -> Floats | None:
        """The face's one point, corrected in its last digits so that whole numbers are whole; or else None.

        There is only one if the active rows W have full column rank. Then projections on their null space
        vanish.
        """
        from optmodel.linalg.factor import ldl  # on first use, because it brings in BLAS

        qp, moving, n = self.qp, self.moving, int(np.count_nonzero(self.moving))
        if self.freedom > 0 or n == 0:
            return None if n else self.x
        W = submatrix(self.rows, _positions(self.held), _positions(moving))
        units = equilibrium(W, np.zeros(n))
        scale_in_place(W, 1 / units[n:], units[:n])
        factor, root = ldl(saddle(empty(n, n), W), n), np.sqrt(_DAMPING)
        factor.factor(np.append(np.full(n, root), np.full(W.rows, -root)))
        p = random.standard_normal(n)
        for _ in range(_PROJECTIONS):
            p = factor.solve(np.append(root * p, np.zeros(W.rows)))[:n]
            if np.abs(p).max() <= _VANISHED:
                break
        else:
            return None
        residual = self.rows.exact_product(-self.x, np.append(qp.b, qp.beq))[self.held]
        step = factor.solve(np.append(np.zeros(n), residual / units[n:]))[:n]
        x = self.x.copy()
        x[moving] += units[:n] * step
        x[moving] *= np.abs(x[moving]) > _LEFT_OF_ZERO * np.abs(step).max() * units[:n]
        return np.clip(x + 0.0, qp.lb, qp.ub)

    def vertices(self, random: np.random.Generator, to_zero: bool, clock: Monitor) -> Iterator[Floats]:
        """Points of least pseudo-random cost: first on a small part of a wide face, and then on all of it."""
        for moving, x in (*self._sample(random), (self.moving, self.x)):
            lp = self._program(moving, x, to_zero, random)
            outcome, status = core.solve(lp, for_linear(lp, _FACE_SETTINGS), Start(), clock)
            if status.stop in SOLUTIONS:
                x = x.copy()
                x[moving] = outcome.x
                yield x

    def _sample(self, random: np.random.Generator) -> Iterator[tuple[Bools, Floats]]:
        """Most variables of a wide face sent to their nearer bound, and likelier so the nearer they are.

        A vertex has no more variables off their bounds than there are rows, so what is left is nearly always
        feasible.
        """
        qp, x = self.qp, self.x
        if np.count_nonzero(self.moving) < 2 * _SAMPLED * self.rows.rows:
            return
        nearer = np.where(x - qp.lb <= qp.ub - x, qp.lb, qp.ub)
        distance = np.where(self.unbounded, 0.0, np.abs(x - nearer))
        sizes = self.rows.magnitudes()
        totals = sizes @ distance
        shares = distance * sizes.transposed_times(np.divide(1, totals, out=0 * totals, where=totals > 0))
        moving = self.moving & (self.unbounded | (random.random(len(x)) < _SAMPLED * shares))
        if moving.any():
            yield moving, np.where(moving | ~self.moving, x, nearer)

    def _program(self, moving: Bools, x: Floats, to_zero: bool, random: np.random.Generator) -> QP:
        """The linear program on the variables that are `moving`, with the others at x."""
        qp, columns = self.qp, _positions(moving)
        loose = ~self.held & np.append(np.isfinite(qp.b), np.zeros(len(qp.beq), dtype=bool))
        limits = self.rows.exact_product(np.where(moving, 0.0, -x), np.append(qp.b, qp.beq))
        A, Aeq = (submatrix(self.rows, _positions(rows), columns) for rows in (loose, self.held))
        lb, ub, n = qp.lb[moving], qp.ub[moving], len(columns)
        if to_zero:
            free, positive = self.unbounded[moving], x[moving] > 0
            lb, ub = np.where(free & positive, 0.0, lb), np.where(free & ~positive, 0.0, ub)
        units = equilibrium(stacked(A, Aeq), np.zeros(n))
        weights = random.uniform(0.05, 1, n + A.rows) / units[: n + A.rows]
        inward = np.where(np.isfinite(lb), 1.0, np.where(np.isfinite(ub), -1.0, 0.0))
        f = inward * weights[:n] - A.transposed_times(weights[n:])
        return Program(empty(n, n), f, A, limits[loose], Aeq, limits[self.held], lb, ub)


def _active_set(qp: QP, outcome: Outcome) -> tuple[Floats, Bools]:
    """x with its active bounds met exactly, and the active rows of A.

    If the solution was not polished, a constraint has both a slack and a multiplier, and the larger decides.
    """
    x, duals, n = outcome.x, outcome.duals, len(qp.f)
    slack = qp.A.exact_product(-x, qp.b)
    slack[slack <= ACCUMULATED_ROUNDING * (qp.A.magnitudes() @ np.abs(x))] = 0
    slacks = np.concatenate([x - qp.lb, qp.ub - x, slack])
    multipliers, active = np.concatenate([duals.lower, duals.upper, duals.ineqlin]), slacks == 0
    if multipliers[~active].any():
        units = equilibrium(stacked(qp.A, qp.Aeq), np.zeros(n))
        units = np.concatenate([units[:n], units[: n + len(slack)]])
        slacks, multipliers = slacks / units, multipliers * units
        active |= slacks / _typical(slacks[~active]) < multipliers / _typical(multipliers)
    return np.where(active[:n], qp.lb, np.where(active[n : 2 * n], qp.ub, x)), active[2 * n :]


def _typical(values: Floats) -> float:
    """The median of the values that are not mere remnants of zeros beside the largest."""
    values = values[np.isfinite(values)]
    return float(np.median(values[values >= DEFAULT_TOLERANCE * values.max()]))
