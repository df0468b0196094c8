from typing import final

from optmodel.linalg.arrays import Floats, Ints
from optmodel.linalg.matrix import Matrix
from optmodel.solvers.qp import QP, Duals

@final
class Ranged:
    H: Matrix
    C: Matrix

@final
class Presolved:
    problem: Ranged
    def __new__(cls, qp: QP, tolerance: float, structural: bool) -> Presolved: ...
    def conflict(self) -> Duals | None: ...
    def ray(self) -> Floats | None: ...

def components(qp: QP) -> tuple[Ints, Floats]: ...
