from collections.abc import Callable
from typing import final

from typing_extensions import disjoint_base

from optmodel.linalg.arrays import Floats, Ints
from optmodel.linalg.matrix import Matrix

SHORT_COLUMN: int
CHUNK: int
DISSECTION_INTENSITY: float

@disjoint_base
class Factor:
    size: int
    repaired: int
    first_repaired: int
    factor_cost: float
    solve_cost: float
    relative_shift: float
    threads: int
    checkpoint: Callable[[], object] | None
    def factor(self, shift: Floats) -> bool: ...
    def solve(self, rhs: Floats) -> Floats: ...

@final
class Analysis:
    order: Ints
    counts: Ints
    entries: float
    work: float
    short_count: int
    def __init__(self, K: Matrix, pivots: Ints) -> None: ...
    def find_pattern(self, K: Matrix, longest: int) -> Analysis: ...

def analyse(K: Matrix, checkpoint: Callable[[], object] | None = None, variables: int = 0) -> Analysis: ...
def ldl(K: Matrix, positive: int | None = None, analysis: Analysis | None = None) -> Factor: ...
def extended_ldl(K: Matrix, positive: int, analysis: Analysis) -> Factor: ...
def dense_saddle(H: Matrix, C: Matrix) -> Factor: ...
def factor_in_place(
    A: Floats, shift: Floats | None = None, threads: int = 1, checkpoint: Callable[[], object] | None = None
) -> int: ...
def require_dense_memory(n: int, m: int) -> None: ...
