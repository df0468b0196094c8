"""The true answer to a disguised problem, proved on its data as rounded, and the judging of x against it.

A disguise rounds the data, which moves the solution and can flip a degenerate problem's verdict. So `prove`
takes residuals in twice the working precision. If they are zero, the planted answer is the true one. If not,
Newton's method on the planted active set finds the true one, and its slacks and multipliers are checked.

Entry j of x may be off by TOLERANCE times the natural scale, plus the first-order effect of changing each
entry of the data by ROUNDING: ROUNDING |K⁻¹| (|K| |z| + |c|), where K z = c is the KKT system (Skeel, 1979).
A problem in which that effect is large has no answer to judge by, and is refused.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgeqp3
from scipy.sparse.linalg import splu

from tests.support.judge import TOLERANCE
from tests.support.planted import INFEASIBLE, OPTIMAL, UNBOUNDED

ROUNDING = 2 * np.finfo(float).eps  # four roundings to nearest, in each entry
VAGUEST = 1e-2  # the most that rounding may move x, in natural scales
MARGIN = 100  # of a contradiction or a slope, over what rounding could change in it
DEFINITE = 1e-4  # the least eigenvalue, in natural units, at which x is taken as unique


class UnprovedError(Exception):
    """The rounded data does not clearly have the planted answer."""


def require(condition, claim):
    if not np.asarray(condition).all():
        raise UnprovedError(claim)


def join(blocks):
    """A block matrix, which is sparse if its first block is."""
    if sp.issparse(blocks[0][0]):
        return sp.block_array([[sp.coo_array(block) for block in row] for row in blocks], format="csr")
    return np.concatenate([np.concatenate(row, axis=1) for row in blocks])


def _halves(values):
    scaled = values * (2**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


def accurate_residual(M, x, c):
    """M x − c in twice the working precision, by Dekker's products and Rump, Ogita and Oishi's extraction."""
    if sp.issparse(M):
        M = M.tocoo()
        rows, a, b = M.row, M.data, x[M.col]
    else:
        rows, columns = M.nonzero()
        a, b = M[rows, columns], x[columns]
    (a1, a2), (b1, b2), products, m = _halves(a), _halves(b), a * b, len(c)
    errors = np.bincount(rows, ((a1 * b1 - products) + a1 * b2 + a2 * b1) + a2 * b2, m)
    rows, terms = np.concatenate([rows, np.arange(m)]), np.concatenate([products, -c])
    anchor = np.ldexp(4.0, np.frexp(np.bincount(rows, abs(terms), m))[1])[rows]
    leading = (anchor + terms) - anchor  # multiples of one power of two, which add up exactly
    return np.bincount(rows, leading, m) + (np.bincount(rows, terms - leading, m) + errors)


@dataclass
class Plant:
    """min ½x'Hx + f'x with rows x ≤ limits (= where `equal`) and lb ≤ x ≤ ub, and its planted answer."""

    H: np.ndarray | sp.csr_array
    f: np.ndarray
    rows: np.ndarray | sp.csr_array
    limits: np.ndarray
    equal: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    x: np.ndarray  # optimal, or feasible if the problem is unbounded
    y: np.ndarray  # the rows' multipliers, or Farkas weights
    z: np.ndarray  # the same for the bounds: positive on an upper one, negative on a lower
    verdict: str = OPTIMAL
    ray: np.ndarray | None = None  # zero unless the objective falls without end along it
    scale: float | None = None  # the natural size of x

    def __post_init__(self):
        self.ray = np.zeros(len(self.x)) if self.ray is None else self.ray
        self.scale = self.scale or max(1.0, abs(self.x).max())
        self.curvature = self.H  # without the huge weights that disguises add
        self.prices = np.zeros(len(self.x))  # of the slacks that are too dear to use
        self.cost_scale = 1 + abs(self.x) @ (abs(self.H) @ abs(self.x) + abs(self.f))

    @property
    def sparse(self):
        return sp.issparse(self.H)

    def matrix(self, shape, rows=(), columns=(), values=()):
        """Entries at distinct places, stored as H is."""
        places = np.asarray(rows, dtype=int), np.asarray(columns, dtype=int)
        if self.sparse:
            return sp.csr_array((np.broadcast_to(values, len(rows)).astype(float), places), shape=shape)
        M = np.zeros(shape)
        M[places] = values
        return M

    def diagonal(self, values):
        places = np.arange(len(values))
        return self.matrix((len(values), len(values)), places, places, values)


class Reference:
    """A Plant's proved answer. Rows and bounds are taken together, as low ≤ G x ≤ high.

    If it is optimal, the solution is `plant.x + shift`. `allowance` is how far rounding can move each entry,
    or None if there may be other solutions.
    """

    def __init__(self, plant):
        self.plant, self.shift, self.allowance = plant, np.zeros(len(plant.x)), None
        self.G = join([[plant.rows], [plant.diagonal(np.ones(len(plant.x)))]])
        self.low = np.concatenate([np.where(plant.equal, plant.limits, -np.inf), plant.lb])
        self.high = np.concatenate([plant.limits, plant.ub])
        self.y = np.concatenate([plant.y, plant.z])
        self.sizes = abs(self.G) @ abs(plant.x)

    def prove(self):
        proofs = {
            OPTIMAL: self._prove_optimal,
            INFEASIBLE: self._prove_infeasible,
            UNBOUNDED: self._prove_ray,
        }
        proofs[self.plant.verdict]()
        return self

    def _slacks(self, x):
        """G x − low and high − G x."""
        plant, m = self.plant, len(self.plant.limits)
        slack = -accurate_residual(plant.rows, x, plant.limits)
        return np.concatenate(
            [np.where(self.low[:m] > -np.inf, -slack, np.inf), x - plant.lb]
        ), np.concatenate([slack, plant.ub - x])

    def _prove_infeasible(self):
        used = self.y != 0
        y, sides = self.y[used], np.where(self.y > 0, self.high, self.low)[used]
        require(np.isfinite(sides), "the weights are on limits that exist")
        require(accurate_residual(self.G.T, self.y, 0 * self.shift) == 0, "the rows cancel")
        require(-y @ sides > MARGIN * ROUNDING * abs(y) @ (abs(sides) + self.sizes[used]), "the limits clash")

    def _prove_ray(self):
        plant, ray = self.plant, self.plant.ray
        require(np.minimum(*self._slacks(plant.x)) >= 0, "x is feasible")
        along = accurate_residual(self.G, ray, 0 * self.y)
        require(np.isinf(np.where(along > 0, self.high, self.low)[along != 0]), "the ray stays feasible")
        require(accurate_residual(plant.H, ray, 0 * ray) == 0, "the ray has no curvature")
        terms = abs(ray) @ (abs(plant.f) + abs(plant.H) @ abs(plant.x))
        require(-plant.f @ ray > MARGIN * ROUNDING * terms, "the objective falls")

    def _prove_optimal(self):
        plant, G, y = self.plant, self.G, self.y
        below, above = self._slacks(plant.x)
        self.signed = (y != 0) & (self.low < self.high)
        binding = ((y != 0) | (self.low == self.high)) & (abs(G).sum(axis=1) > 0)
        primal = np.where(y > 0, -above, below)
        gradient = join([[plant.H, G.T]])
        dual = accurate_residual(gradient, np.concatenate([plant.x, y]), -plant.f)
        self.noise = ROUNDING * (abs(gradient) @ abs(np.concatenate([plant.x, y])) + abs(plant.f))
        exact = not (dual.any() or primal[binding].any()) and min(below.min(), above.min()) >= 0
        normals = G[binding]
        # The sparse families are built with independent binding rows and one solution.
        if not (plant.sparse or np.linalg.eigvalsh(plant.curvature + normals.T @ normals)[0] > DEFINITE):
            require(exact, "a problem with many solutions is exact")
            require(self.noise <= VAGUEST, "rounding leaves the costs clear")
            return
        basis = self._independent(binding)
        K, solve, self.allowance, doubt = self._sensitivity(basis)
        require((2 * doubt < abs(y[basis]))[self.signed[basis]], "rounding leaves the active set clear")
        if not exact:
            require(len(basis) == binding.sum(), "the binding rows are independent")
            self.shift, change = np.split(
                self._newton(K, solve, -np.concatenate([dual, primal[basis]])), [len(dual)]
            )
            moved = G @ self.shift
            room = np.minimum(below + moved, above - moved)
            other_side = np.where(y > 0, below + moved, above - moved)[self.signed]
            require(
                np.where(self.sizes + abs(G).sum(axis=1) > 0, room > 1e-6, room >= 0)[~binding],
                "x is feasible",
            )
            require(other_side > 0, "x is feasible")
            require((2 * abs(change) < abs(y[basis]))[self.signed[basis]], "the multipliers keep their signs")
            self.y[basis] += change
        elif (touching := binding | (below == 0) | (above == 0)).sum() > len(basis):
            # At a degenerate point rounding can change the basis, and pass one entry's error to the others.
            other = self.allowance if plant.sparse else self._sensitivity(self._independent(touching))[2]
            self.allowance = np.full(len(dual), max(self.allowance.max(), other.max()))
        require(self.allowance <= VAGUEST * plant.scale, "rounding leaves x clear")

    def _independent(self, chosen):
        """The indices of a well-conditioned basis of the chosen rows of G."""
        indices = np.flatnonzero(chosen)
        if self.plant.sparse or not len(indices):
            return indices
        R, order, *_ = dgeqp3(self.G[indices].T)  # QR with column pivoting, counted from 1
        pivots = abs(R.diagonal())
        require((pivots > 1e-2) | (pivots < 1e-10), "the rank is clear")
        return indices[order[: (pivots > 1e-2).sum()] - 1]

    def _sensitivity(self, basis):
        """The KKT matrix, its solver, and how far rounding can move x and the multipliers."""
        plant, normals = self.plant, self.G[basis]
        K = join([[plant.H, normals.T], [normals, plant.matrix((len(basis), len(basis)))]])
        noise = np.concatenate([self.noise, 2 * ROUNDING * self.sizes[basis]])
        try:
            solve = splu(K.tocsc()).solve if plant.sparse else (inverse := np.linalg.inv(K)).dot
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise UnprovedError("the KKT matrix is regular") from error
        if plant.sparse:  # |K⁻¹| is too large to form, so sample its signs
            signs = np.random.default_rng(0).choice((-1.0, 1.0), (len(noise), 16))
            signs[:, 0] = 1
            effect = 2 * abs(solve(signs * noise[:, None])).max(axis=1)
        else:
            effect = abs(inverse) @ noise
        return K, solve, *np.split(effect, [len(plant.x)])

    def _newton(self, K, solve, right):
        step, n = solve(right), len(self.shift)
        for _ in range(8):
            step += (correction := solve(-accurate_residual(K, step, right)))
            if abs(correction[:n]).max() <= 1e-4 * TOLERANCE:
                return step
        raise UnprovedError("Newton's method converges")

    def errors(self, x):
        """Each error of a claimed solution, as a multiple of what is allowed."""
        plant, tolerance = self.plant, TOLERANCE * self.plant.scale
        error = (x - plant.x) - self.shift
        found = {"penalty paid": plant.prices @ abs(error) / (TOLERANCE * plant.cost_scale)}
        if self.allowance is not None:
            return found | {"x": (abs(error) / (tolerance + self.allowance)).max()}
        below, above = self._slacks(x)
        widths = abs(self.G) @ (2 * ROUNDING * np.maximum(abs(x), abs(plant.x)))
        lengths = np.maximum(abs(self.G).sum(axis=1), 1)
        found["violation"] = (-np.minimum(below, above) / (tolerance * lengths + widths)).max()
        # The excess over the optimum is ½e'He + Σ multiplier × slack, here with every weight put back to 1.
        excess = (
            error @ accurate_residual(plant.curvature, error, 0 * error) / 2
            + np.where(self.y > 0, above, below)[self.signed].clip(0).sum()
        )
        allowed = tolerance * (plant.scale + lengths[self.signed].sum())
        found["objective"] = excess / (allowed + widths[self.signed].sum() + self.noise @ abs(error))
        return found
