"""What an algorithm hands back to `quadprog`, which checks it before the user sees it."""

from dataclasses import dataclass
from enum import IntEnum, auto

from optmodel.linalg.arrays import Floats
from optmodel.solvers.qp import Duals


class Stop(IntEnum):
    """Why an algorithm stopped. Several reasons share an exit flag, and differ in their message."""

    OPTIMAL = auto()  # 1
    SMALL_STEP = auto()  # 2: feasible, and the step fell below step_tolerance
    ROUNDING_LIMIT = auto()  # 2: nearly optimal, but short of the tolerances
    SMALL_CHANGE = auto()  # 3
    NOT_UNIQUE = auto()  # 4
    ITERATION_LIMIT = auto()  # 0
    TIME_LIMIT = auto()  # 0
    INFEASIBLE = auto()  # -2
    UNBOUNDED = auto()  # -3
    OBJECTIVE_LIMIT = auto()  # -3: feasible, and below objective_limit
    NO_DESCENT = auto()  # -4
    NONCONVEX = auto()  # -6
    STALLED = auto()  # -8: no usable step, or a claim that failed its check


SOLUTIONS = (Stop.OPTIMAL, Stop.SMALL_STEP, Stop.ROUNDING_LIMIT, Stop.SMALL_CHANGE, Stop.NOT_UNIQUE)


@dataclass(slots=True)
class Outcome:
    """An algorithm's claim, in the user's variables and units. The arrays are its own, never the user's."""

    stop: Stop
    x: Floats
    duals: Duals
    iterations: int
    # INFEASIBLE: a Farkas vector. UNBOUNDED: a ray from the feasible x. NONCONVEX: d with d'Hd < 0.
    certificate: Duals | Floats | None = None
    curvature: float | None = None  # NONCONVEX: d'Hd / d'd along the certificate
    linearsolver: str | None = None
    cgiterations: int | None = None
    memory: object = None  # what the next warm start may reuse, from any thread
    warm_started: bool = False
    distant: bool = False  # whether x is far larger than the data suggest, as after running along a ray
    corrected: bool = False  # whether a correction has removed what the rounding of large terms hid
