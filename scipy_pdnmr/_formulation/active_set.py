"""A small dense problem as the equalities of a working set, which a quadratic programme chooses.

Unlike the barrier it keeps a start on its bounds, and ends exactly on the active ones. The merit
weighs each row by its own multiplier (Powell, 1978), so the rows' units do not matter.
"""

import math
import os

import numpy as np

from .._linalg.arrays import Array, dot, highest, largest, lazy, total, typical
from .._linalg.cr import Exit
from .._linalg.projectors import ProjectorFactory
from .._model.model import Evaluation, Model
from .._solver.newton import NewtonPoint
from .._solver.point import Hessian, Point
from .._solver.rules import Tangent
from .equalities import Equalities, Iterate
from .subproblem import Solution, Subproblem

E=lambda k,d: float(os.environ.get(k,d))
_FIRST_RADIUS, _GROWTH = E('R0',2.0), E('RG',3)  # of the box around a step, in the unknowns' sizes
_GOOD = E('GOOD',0.3)  # agreement from which the box grows; a Newton step on a quadratic has 0.5
_MARGIN = E('WM',1.5)  # of a row's weight over its multiplier
_LEAST_WEIGHT = E('LW',1e-3)  # of a row, relative to the heaviest, in units of their slopes
_CAP = E('ACAP',10)  # on a violation, relative to the first or to the row's slope
_INSIDE = 2  # times its noise, by which a step aims inside an inequality
_OVERSHOOT = 0.02  # the same for a correction, as a share of what it corrects
_APPROACH = 0.99  # of the gap to a bound on which a function has failed
_DEPENDENT = 1e-11  # the least singular value of independent rows of unit length


class ActiveSet(Equalities):
    can_give = False

    def __init__(self, model: Model, projectors: ProjectorFactory, mu: float) -> None:
        super().__init__(model, projectors)
        self.equal = np.concatenate((model.bounds.equal, model.rows.equal))
        self.sides = self.equal.astype(float)  # the last working set
        self.reach = np.ones((2, model.bounds.size))  # the share of each gap that a step may close

    def start(self, evaluation: Evaluation) -> "ActiveIterate":
        self.projectors.stand_in(evaluation.J)
        self.radius, self.weights = _FIRST_RADIUS, np.zeros(self.model.rows.size)
        self.row_sizes = np.maximum(evaluation.J.row_norms, 1.0)
        self.cap = _CAP * max(largest(self.model.rows.excess(evaluation.c) / self.row_sizes), 1.0)
        return ActiveIterate(self, evaluation)

    def resume(self, evaluation: Evaluation, rows: Array, mu: float) -> "ActiveIterate":
        point = self.start(evaluation)
        point.guess = rows
        return point


class ActiveIterate(Iterate, NewtonPoint):
    form: ActiveSet
    least_pi, learns_from_steps = 1.0, True

    @lazy
    def c(self) -> Array:
        return self.form.model.rows.excess(self.evaluation.c)

    @property
    def violation(self) -> float:  # type: ignore[override]
        return dot(self.form.weights, abs(self.c))

    @property
    def infeasibility(self) -> float:
        return total(abs(self.c) / self.form.row_sizes)

    @property
    def c_noise(self) -> float:  # type: ignore[override]
        return dot(self.form.weights, self.evaluation.row_noise)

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
                self._solve(self._dense(self.evaluation.hessian(self.guess)))
                self.guess = self._following
        self._matrix = matrix = self._dense(self.evaluation.hessian(self.guess))
        return Hessian(matrix.__matmul__, True, dense=lambda: matrix, is_small=True)

    def _dense(self, H: Hessian) -> np.ndarray:
        assert H.dense is not None
        matrix = H.dense()
        return matrix if largest(matrix) < math.inf else np.zeros(matrix.shape)

    @lazy
    def _solution(self) -> Solution | None:
        return self._solve(self._dense(self.H))

    def _solve(self, H: np.ndarray) -> Solution | None:
        """Pose the programme in units in which no unknown is far stiffer than the others."""
        form, here, sizes = self.form, self.evaluation, self._sizes
        bounds, rows = form.model.bounds, form.model.rows
        stiffness = abs(H.diagonal()) * sizes * sizes
        unit = typical(abs(here.g) * sizes + stiffness) or 1.0
        self._d = d = sizes / np.sqrt(np.maximum(stiffness / unit, 1.0)) if E('JAC',1) else sizes
        A = self._J * d
        lengths = np.sqrt((A * A).sum(axis=1))
        self._lengths = lengths = np.where(lengths > 0, lengths, 1.0)
        self._inside = np.minimum(_INSIDE * here.row_noise, (rows.upper - rows.lower) / 4)
        down, up = form.reach * (bounds.lower - self.x, bounds.upper - self.x) / d
        low = np.concatenate((down, (rows.lower + self._inside - here.c) / lengths))
        high = np.concatenate((up, (rows.upper - self._inside - here.c) / lengths))
        g, H = here.g * d / unit, H * d * d[:, None] / unit
        cutoff = max(_DEPENDENT, E('CO',.3)*form.model.jacobian_noise)
        box = form.radius * sizes / d
        self._problem = Subproblem(g, A / lengths[:, None], low, high, box, form.equal, cutoff)
        found = self._problem.solve(H, form.sides, form.radius)
        self._unit, self._following = unit, self.guess
        if found is not None:
            form.sides = found.face.sides
            self._following = self._signed(found.face.multipliers(g + (0 if found.relaxed or not E('MH',1) else H @ found.p)))
        return found

    def _signed(self, v: np.ndarray) -> np.ndarray:
        """The programme's multipliers in the model's units; an inequality cannot pull."""
        n = self.x.size
        pulls = (v * self.form.sides[n:] < 0) & ~self.form.equal[n:]
        return np.where(pulls, 0.0, v) * self._unit / self._lengths

    @lazy
    def multipliers(self) -> Array:
        found = self._solution
        return self.guess if found is None else self._signed(found.face.multipliers(self._problem.g))

    def promise(self, noise: Array) -> float:
        if self._solution is None:
            return math.inf
        Z = self._solution.face.bases[1] * self._d
        values, vectors = np.linalg.eigh(Z @ self._matrix @ Z.T)
        Z = vectors.T @ Z
        slopes = np.maximum(abs(Z @ self.evaluation.g) - abs(Z) @ noise, 0.0)
        reach = 1 / np.max(abs(Z) / self._sizes, axis=1, initial=0.0)
        return total(slopes * np.fmin(slopes / (2 * abs(values)), reach))

    def newton(self) -> Tangent:
        form, found = self.form, self._solution
        if found is None or not found.p.any():
            return Tangent(np.nan * self.x, Exit.LIMIT, 0)
        wanted = _MARGIN * abs(self.multipliers if found.relaxed else self._following)
        if not (found.relaxed and E('RW',0)):
            form.weights = np.maximum(wanted, (form.weights + wanted) / 2)
        slopes = np.maximum(self._lengths, form.row_sizes * E('RSZ',1))
        heaviest = max(highest(wanted * slopes), self._unit)
        form.weights = np.maximum(form.weights, _LEAST_WEIGHT * heaviest / slopes)
        self._p = p = self._step(found.p)
        self._at_radius = largest(p / self._sizes) > 0.5 * form.radius
        flag = Exit.LPC if not found.convex else Exit.RADIUS if self._at_radius else Exit.SOL
        return Tangent(p, flag, 1, dot(p, self._matrix @ p) * E('CV',0))

    def _step(self, p: np.ndarray) -> np.ndarray:
        return self._d * p

    def corrected(self, p: Array, alpha: float, trial: Point) -> Array:
        assert isinstance(trial, ActiveIterate)
        bend = trial.evaluation.c - self.evaluation.c - self._J @ p
        bend += _OVERSHOOT * trial.c * ~self.form.model.rows.equal
        q = self._problem.shifted(bend / self._lengths)
        if q is None or largest((self._d * q - self._p) / self._sizes) > E('CL',1)*largest(self._p / self._sizes):
            return np.nan * p
        return self._d * q

    def moved(self, p: Array) -> "ActiveIterate":
        """A step that ends within rounding of a bound ends on it."""
        bounds, x = self.form.model.bounds, self.x + p
        if bounds.any_finite:
            blur = 1e-9 * abs(p) + 4 * self.space.eps * abs(x)
            x = np.where(x - bounds.lower <= blur, bounds.lower, np.where(bounds.upper - x <= blur, bounds.upper, x))
            stays = (self.x == bounds.lower) | (self.x == bounds.upper)
            x = np.where(stays & (abs(p) < 1e-11 * largest(p)), self.x, x)
        trial = ActiveIterate(self.form, self.form.model.at(x))
        if bounds.any_finite and not (trial.evaluation.is_defined()):
            self._shun(x)
        trial.before = self
        return trial

    def _shun(self, x: np.ndarray) -> None:
        """Keep off the bounds that a step has newly reached, since a function failed there."""
        bounds = self.form.model.bounds
        self.form.reach[(x == (bounds.lower, bounds.upper)) & (x != self.x)] = _APPROACH

    def is_smooth(self) -> bool:
        smooth = self.evaluation.is_smooth()
        if not smooth and hasattr(self,'before'):
            self.before._shun(self.x)
        return smooth

    def is_wild(self) -> bool:
        return not largest(self.c / self.form.row_sizes) <= self.form.cap * largest(self._sizes) ** E("CP",1)

    def stepped(self, trial: Point, alpha: float, agreement: float) -> Point:
        assert isinstance(trial, ActiveIterate)
        form, length = self.form, largest((trial.x - self.x) / self._sizes)
        del trial.before
        if alpha < 1:
            form.radius = max(E('RS1',2) * length, E('RS2',0.1)*form.radius) if length > 0 else form.radius
        elif agreement > _GOOD:
            form.radius = max(form.radius, _GROWTH * length)
        trial.guess = self.guess + (1 if E('GA',1) else alpha) * (self._following - self.guess)
        return trial

    def renewed(self, evaluation: Evaluation) -> "ActiveIterate":
        point = ActiveIterate(self.form, evaluation)
        point.guess, self.form.radius = self.guess, max(self.form.radius, 1e-2)
        return point
