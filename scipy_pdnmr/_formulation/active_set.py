"""A small dense problem as the equalities of a working set, which a quadratic programme chooses.

Unlike the barrier it keeps a start on its bounds, and ends exactly on the active ones. The merit
weighs each row by its own multiplier (Powell, 1978), so the rows' units do not matter.
"""

import math

import numpy as np

from .._linalg.arrays import Array, dot, highest, largest, lazy, total, typical
from .._linalg.cr import Exit
from .._linalg.projectors import ProjectorFactory
from .._model.model import Evaluation, Model
from .._model.sides import Trend
from .._solver.newton import Direction, NewtonPoint
from .._solver.point import Hessian, Promise
from .._solver.rules import GOOD_AGREEMENT, MOST_SHRINK
from .barrier import KEEP
from .equalities import Equalities, Iterate
from .subproblem import Solution, Subproblem

_FIRST_RADIUS, _GROWTH = 2.0, 3  # of the box around a step, in the unknowns' sizes
_WARY_RADIUS = 1.5  # the first one with differences, where a step astray is dear to take back
_RENEWED_RADIUS = 1e-2  # at least, once the derivatives that made the box shrink are replaced
_MARGIN = 1.5  # of a row's weight over its multiplier
_LEAST_WEIGHT = 1e-3  # of a row, relative to the heaviest, in units of their slopes
_LEAST_UNIT = 1e-10  # of the largest effect on f: a typical one below that is only rounding
_INSIDE = 2  # times its noise, by which a step aims inside an inequality
_OVERSHOOT = 0.02  # the same for a correction, as a share of what it corrects
_DEPENDENT = 1e-11  # the least singular value of independent rows of unit length
_OF_NOISE = 0.3  # the same, as a share of the bound on the error of a differenced Jacobian
_ARRIVED, _STAYED = 1e-9, 1e-11  # of a step: what it lacks to a bound, or strays from one


class ActiveSet(Equalities):
    """Holds the working set, the box and the weights from one iterate to the next."""

    def __init__(self, model: Model, projectors: ProjectorFactory, mu: float) -> None:
        super().__init__(model, projectors)
        self.equal = np.concatenate((model.bounds.equal, model.rows.equal))
        self.sides = self.equal.astype(float)  # the last working set
        self.reach = np.ones((2, model.bounds.size))  # the share of each gap that a step may close

    def start(self, evaluation: Evaluation, push: float = 0.0) -> "ActiveIterate":
        self.radius = _WARY_RADIUS if self.model.differenced else _FIRST_RADIUS
        self.weights = np.zeros(self.model.rows.size)
        self.row_sizes = np.maximum(evaluation.J.row_norms, 1.0)
        return ActiveIterate(self, evaluation)

    def resume(self, evaluation: Evaluation, rows: Array, mu: float) -> "ActiveIterate":
        point = self.start(evaluation)
        point.guess = rows
        return point


class ActiveIterate(Iterate, NewtonPoint):
    form: ActiveSet
    source: Array = None  # the point from which a trial step led here

    @lazy
    def c(self) -> Array:
        return self.form.model.rows.excess(self.evaluation.c)

    @property
    def violation(self) -> float:
        return dot(self.form.weights, abs(self.c))

    @property
    def c_noise(self) -> float:  # type: ignore[override]
        return dot(self.form.weights, self.evaluation.row_noise)

    @lazy
    def infeasibility(self) -> float:
        return total(abs(self.c) / self.form.row_sizes)

    def gain(self, p: Array) -> float:
        after = self.form.model.rows.excess(self.evaluation.c + self._J @ p)
        return self.violation - dot(self.form.weights, abs(after))

    @lazy
    def _J(self) -> np.ndarray:
        return self.evaluation.J.to_dense()

    @lazy
    def _sizes(self) -> np.ndarray:
        return np.maximum(abs(self.x), 1.0)

    @lazy
    def H(self) -> Hessian:
        """With the multipliers of the last step, or at a start with those of a first programme."""
        if self.guess is None:
            self.guess = 0 * self.c
            if self.c.size:
                self._solve(self._hessian_matrix())
                self.guess = self._following
        matrix = self._hessian_matrix()
        return Hessian(matrix.__matmul__, True, matrix=lambda: matrix, is_small=True)

    def _hessian_matrix(self) -> np.ndarray:
        matrix = self.evaluation.hessian(self.guess).matrix()
        return matrix if largest(matrix) < math.inf else np.zeros(matrix.shape)

    @lazy
    def _solution(self) -> Solution | None:
        return self._solve(self.H.matrix())

    def _solve(self, H: np.ndarray) -> Solution | None:
        """Pose the programme in units in which no unknown is far stiffer than the others."""
        form, here, sizes = self.form, self.evaluation, self._sizes
        bounds, rows = form.model.bounds, form.model.rows
        stiffness = abs(H.diagonal()) * sizes * sizes
        effects = abs(here.g) * sizes + stiffness
        unit = max(typical(effects), _LEAST_UNIT * highest(effects)) or 1.0
        self._d = d = sizes / np.sqrt(np.maximum(stiffness / unit, 1.0))
        A = self._J * d
        lengths = np.sqrt((A * A).sum(axis=1))
        self._lengths = lengths = np.where(lengths > 0, lengths, 1.0)
        inside = np.minimum(_INSIDE * here.row_noise, (rows.upper - rows.lower) / 4)
        down, up = form.reach * (bounds.lower - self.x, bounds.upper - self.x) / d
        low = np.concatenate((down, (rows.lower + inside - here.c) / lengths))
        high = np.concatenate((up, (rows.upper - inside - here.c) / lengths))
        g, H = here.g * d / unit, H * d * d[:, None] / unit
        cutoff = max(_DEPENDENT, _OF_NOISE * form.model.jacobian_noise)
        A, box, deadline = A / lengths[:, None], form.radius * sizes / d, form.projectors.deadline
        self._problem = Subproblem(g, A, low, high, box, form.equal, cutoff, deadline)
        found = self._problem.solve(H, form.sides, form.radius)
        self._unit, self._following = unit, self.guess
        if found is not None:
            form.sides = found.face.sides
            g = g if found.relaxed else g + H @ found.p
            self._following = self._signed(found.face.multipliers(g))
        return found

    def _signed(self, v: np.ndarray) -> np.ndarray:
        """The programme's multipliers in the model's units; an inequality cannot pull."""
        n = self.x.size
        pulls = (v * self.form.sides[n:] < 0) & ~self.form.equal[n:]
        return np.where(pulls, 0.0, v) * self._unit / self._lengths

    @lazy
    def multipliers(self) -> Array:
        found = self._solution
        return self._signed(found.face.multipliers(self._problem.g)) if found else self.guess

    @property
    def trend(self) -> Trend | None:
        """The step closes the gaps of the working set, and leaves no multiplier elsewhere."""
        if self._solution is None:
            return None
        held, n = abs(self._solution.face.sides), self.x.size
        return Trend(1 - held, held, None, lambda values: (values[:n], values[n:]))

    def promise(self, noise: Array) -> Promise:
        if self._solution is None:
            return Promise(math.inf, self._sizes)
        Z = self._solution.face.bases[1] * self._d
        values, vectors = np.linalg.eigh(Z @ self.H.matrix() @ Z.T)
        Z = vectors.T @ Z
        slopes = np.maximum(abs(Z @ self.evaluation.g) - abs(Z) @ noise, 0.0)
        reach = 1 / np.max(abs(Z) / self._sizes, axis=1, initial=0.0)
        halves = np.fmin(slopes / (2 * abs(values)), reach * (slopes > 0))
        return Promise(dot(slopes, halves), 2 * halves @ Z)

    def newton(self) -> tuple[Direction, Exit, int]:
        found = self._solution
        if found is None or not found.p.any():
            return Direction(np.nan * self.x), Exit.LIMIT, 0
        self._p = p = self._d * found.p
        self.curvature = dot(p, self.H.product(p))
        self._weigh_rows(found.relaxed)
        long = largest(p / self._sizes) > 0.5 * self.form.radius
        return Direction(p), Exit.LPC if not found.convex else Exit.RADIUS if long else Exit.SOL, 1

    def _weigh_rows(self, relaxed: bool) -> None:
        form, lengths = self.form, self._lengths
        wanted = _MARGIN * abs(self.multipliers if relaxed else self._following)
        slopes = np.maximum(lengths, form.row_sizes)
        heaviest = max(highest(wanted * slopes), self._unit)
        least = np.maximum(wanted, _LEAST_WEIGHT * heaviest / slopes)
        form.weights = np.maximum(least, (form.weights + wanted) / 2)
        if relaxed and largest(self.c) and not self.gain(self._p) > 0:
            # The step cuts the sum of squared misses, so it also cuts the misses weighed by size.
            misses = abs(self.c) / lengths
            form.weights = heaviest * np.maximum(misses / highest(misses), _LEAST_WEIGHT) / lengths

    def corrected(self, step: Direction, alpha: float, trial: "ActiveIterate") -> Direction:
        """By the same programme, with the rows' bend added. NaN unless that is a small change."""
        bend = trial.evaluation.c - self.evaluation.c - self._J @ step.p
        bend += _OVERSHOOT * trial.c * ~self.form.model.rows.equal
        q = self._d * self._problem.shifted(bend / self._lengths, self.form.sides)
        small = largest((q - self._p) / self._sizes) <= largest(self._p / self._sizes)
        return Direction(q if small else np.nan * q)

    def moved(self, p: Array) -> "ActiveIterate":
        """A step that ends within rounding of a bound ends on it."""
        bounds, x = self.form.model.bounds, self.x + p
        blur, strays = _ARRIVED * abs(p) + 4 * self.space.eps * abs(x), _STAYED * largest(p)
        for bound, gap in ((bounds.lower, x - bounds.lower), (bounds.upper, bounds.upper - x)):
            x = np.where(gap <= blur + strays * (self.x == bound), bound, x)
        trial = ActiveIterate(self.form, self.form.model.at(x))
        trial.source = self.x
        if not trial.evaluation.is_defined():
            trial.shun_bounds()
        return trial

    def shun_bounds(self) -> None:
        """Keep off the bounds that the step to here has reached, since a function has failed."""
        bounds = self.form.model.bounds
        reached = (self.x == (bounds.lower, bounds.upper)) & (self.x != self.source)
        self.form.reach[reached] = 1 - KEEP

    def is_smooth(self) -> bool:
        if not (smooth := self.evaluation.is_smooth()):
            self.shun_bounds()
        return smooth

    def stepped(self, trial: "ActiveIterate", step: Direction, alpha: float) -> "ActiveIterate":
        form, length = self.form, largest((trial.x - self.x) / self._sizes)
        fall = self.f + self.violation - trial.f - trial.violation
        if alpha < 1:
            form.radius = max(2 * length, MOST_SHRINK * form.radius)
        elif fall > GOOD_AGREEMENT * (self.gain(self._p) - dot(self.g, self._p)):
            form.radius = max(form.radius, _GROWTH * length)
        trial.guess = self._following
        return trial

    def renewed(self, evaluation: Evaluation) -> "ActiveIterate":
        point = ActiveIterate(self.form, evaluation)
        point.guess, self.form.radius = self.guess, max(self.form.radius, _RENEWED_RADIUS)
        return point
