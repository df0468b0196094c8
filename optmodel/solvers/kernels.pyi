from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar, final

from optmodel.linalg.arrays import Floats, Ints, Offsets
from optmodel.linalg.matrix import Matrix
from optmodel.solvers.qp import Duals, Operator
from optmodel.solvers.settings import Settings

_Hessian = TypeVar("_Hessian", bound=Operator, covariant=True)
_Row = tuple[int, float, float, float, float]

HUGE: float

@final
class Program(Generic[_Hessian]):
    f: Floats
    A: Matrix
    b: Floats
    Aeq: Matrix
    beq: Floats
    lb: Floats
    ub: Floats
    @property
    def H(self) -> _Hessian: ...
    def __new__(
        cls, H: _Hessian, f: Floats, A: Matrix, b: Floats, Aeq: Matrix, beq: Floats, lb: Floats, ub: Floats
    ) -> Program[_Hessian]: ...

class OutOfTime(Exception): ...

@final
class Monitor:
    deadline: float
    constant: float
    earlier: int
    listener: Callable[[_Row], None] | None
    ticker: Callable[[Monitor], None] | None
    def __new__(cls, max_time: float, listener: Callable[[_Row], None] | None = None) -> Monitor: ...
    def record(self, iteration: int, fval: float, primal: float, dual: float, progress: float) -> None: ...
    def silent(self) -> Monitor: ...
    def out_of_time(self) -> bool: ...
    def check(self) -> None: ...
    def __len__(self) -> int: ...
    def __getitem__(self, k: int, /) -> _Row: ...
    def __iter__(self) -> Iterator[_Row]: ...

@final
class Residuals:
    fval: float
    backward_error: float
    primal: float
    dual: float
    complementarity: float
    gap: float
    constrviolation: float
    absolute_dual: float
    absolute_gap: float
    absolute_complementarity: float
    exact: bool
    coarseness: float
    inflated: bool
    cancels: bool
    sharp: bool
    doubts: tuple[tuple[str, int], ...]
    firstorderopt: float
    optimality: float
    worst: float
    worst_absolute: float
    def is_feasible(self, tolerance: float) -> bool: ...
    def within(self, constraint_tolerance: float, optimality_tolerance: float) -> bool: ...
    def meets(self, settings: Settings) -> bool: ...

def measure(qp: Program[Operator], x: Floats, duals: Duals) -> Residuals: ...
def product_terms(H: Operator, x: Floats) -> Floats: ...
def clip(point: Floats, lb: Floats, ub: Floats) -> None: ...
def curvature_allowance(H: Matrix) -> tuple[Floats, bool]: ...
def all_finite(array: Floats) -> bool: ...
def all_limits(vector: Floats, absent: float) -> bool: ...
def is_plain_vector(array: object, size: int) -> bool: ...
def index_order(rows: int, columns: int, indptr: Offsets, indices: Ints) -> str: ...
def symmetric_part(H: Matrix) -> tuple[Matrix, float]: ...
def absent_parts(n: int) -> tuple[Matrix, Floats, Floats]: ...
def plain_program(
    H: Any, f: Any, A: Any, b: Any, Aeq: Any, beq: Any, lb: Any, ub: Any
) -> Program[Matrix] | None: ...
