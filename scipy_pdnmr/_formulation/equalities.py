"""A model with equality rows and no bounds, as the iteration sees it."""

from collections import deque
from typing import TYPE_CHECKING, Any

from .._linalg.arrays import Array, at_least, dot, forwarded, highest, largest, lazy, norm
from .._linalg.cr import negative_curvature
from .._linalg.margins import BEYOND_DOUBT, FAIR
from .._linalg.matrices import times
from .._linalg.projectors import Projector, ProjectorFactory
from .._model.lengths import PUSH
from .._model.model import Evaluation, Model
from .._solver.point import NEARLY_FEASIBLE, Hessian, Point, Promise

if TYPE_CHECKING:
    from typing_extensions import Self

_WELL_WITHIN = 0.7  # of the rows' tolerance
_MAGNIFIED = 1e4  # of its right-hand side: a solve with J that only dependent rows explain
_NEGLIGIBLE = 0.1  # of the gradient's tolerance


class Equalities:
    """The standard form of a model: it makes the iterates, and holds what they share."""

    mu = 0.0
    has_limits = False  # it keeps its iterates away from limits
    is_accurate = False  # the last point met the tolerances, though the run goes on

    def __init__(self, model: Model, projectors: ProjectorFactory) -> None:
        self.model, self.projectors = model, projectors
        # Whether the problem has equalities alone, so that `Stabilised` can stand in.
        self.can_give = not model.bounds.any_finite and bool(model.rows.equal.all())
        self.tolerance = 0.0  # the size of g + J'lambda at which the run will stop
        self.gap_tolerance = 0.0  # the same for the product of a gap and its multiplier
        self.row_tolerance: Array | float = 0.0
        self.compliances = deque([0.0], maxlen=3)  # the inverse curvature of the last steps

    def start(self, evaluation: Evaluation, push: float = PUSH) -> "Iterate":
        """A barrier begins inside each limit by the share `push`."""
        return Iterate(self, evaluation)

    def cold_start(self, evaluation: Evaluation) -> "Iterate":
        """Start a run, which may leave a poor guess far behind."""
        return self.start(evaluation)

    def centred_start(self, evaluation: Evaluation, gap: float) -> "Iterate":
        """Start on the central path, where the barrier raises the minimum of f by `gap`."""
        return self.start(evaluation)

    def resume(self, evaluation: Evaluation, rows: Array, mu: float) -> "Iterate":
        """Start from the multipliers of a nearby solution, given with the signs of f + v.c."""
        return self.start(evaluation)


class Iterate(Point):
    f = forwarded("evaluation.f")
    g = forwarded("evaluation.g")
    J = forwarded("evaluation.J")
    allowed = forwarded("evaluation.allowed")
    dual_gradient = forwarded("g")  # the same, with the limits' multipliers for a barrier's slope
    D: Array = None  # the iteration sees the unknowns divided by it
    trend: Any = None  # a `Trend`, where there are limits

    def __init__(self, form: Equalities, evaluation: Evaluation) -> None:
        self.form, self.evaluation, self.x = form, evaluation, evaluation.x
        self.space, self.f_unit = form.model.space, form.model.f_unit
        self.guess: Array = None  # the previous multipliers, if there are any

    @lazy
    def c(self) -> Array:
        return self.evaluation.c - self.form.model.rows.lower

    @property
    def barrier_parameter(self) -> float:
        return self.form.mu if self.form.has_limits else 0.0

    @lazy
    def feasible(self) -> bool:
        return largest(at_least(abs(self.c) - _WELL_WITHIN * self.form.row_tolerance, 0.0)) == 0

    @lazy
    def negligible(self) -> float:
        return _NEGLIGIBLE * self.form.tolerance

    @lazy
    def f_noise(self) -> float:
        return self.evaluation.f_noise + 2 * self.space.eps * abs(self.f)

    @lazy
    def c_noise(self) -> float:
        return norm(self.evaluation.row_noise)

    @lazy
    def projector(self) -> Projector:
        noise = self.form.model.jacobian_noise
        return self.form.projectors(self.J, noise, self.evaluation.jac_preconditioner())

    @lazy
    def multipliers(self) -> Array:
        P, g = self.projector, self.dual_gradient
        # An iterative solve gains absolute accuracy by correcting the last multipliers.
        if self.guess is not None and not P.is_dense:
            rest = g + self.J.tdot(self.guess)
            if norm(rest) < 0.5 * norm(g):
                return self.guess + P.multipliers(rest, FAIR)
        return P.multipliers(g)

    @lazy
    def H(self) -> Hessian:
        """The Hessian of the model's Lagrangian, without any terms that the form adds."""
        return self.evaluation.hessian(self.multipliers)

    def hessian(self, multipliers: Array) -> Hessian:
        return self.H if multipliers is self.multipliers else self.evaluation.hessian(multipliers)

    def moved(self, p: Array) -> "Iterate":
        return Iterate(self.form, self.form.model.at(self.x + p))

    def is_smooth(self) -> bool:
        return self.evaluation.is_smooth()

    def followed_by(self, trial: "Self", p: Array) -> "Self":
        trial.guess, r = self.multipliers, self.lagrangian_gradient()
        if (size := dot(r, r)) > 0:
            self.form.compliances.append(abs(dot(r, p)) / size)
        return trial

    def promise(self, noise: Array) -> Promise:
        """That of Newton's step, given the `noise` in g + J'multipliers."""
        r = self._residual
        slope = max(norm(r) - norm(noise), 0.0)
        length = max(self.form.compliances) * slope
        return Promise(0.5 * length * slope, self._in_x(r) * (length / (norm(r) or 1.0)))

    @lazy
    def _residual(self) -> Array:
        return self.dual_gradient + self._pull

    def bend(self) -> tuple[Array | None, int]:
        """A direction in x of negative curvature along the limits, and the products it took."""
        H, P = self.hessian(self.multipliers).product, self.projector
        P.complete_basis()
        u, products = negative_curvature(H, P.project, self.x.shape[0], self.space)
        return None if u is None else self._in_x(u), products

    def _in_x(self, p: Array) -> Array:
        return times(self.D, p)[: self.evaluation.x.shape[0]]

    def is_degenerate(self, ratio: float) -> bool:
        """Whether the multipliers exceed the gradient by `ratio`, where rows could give."""
        return self.form.can_give and norm(self.multipliers) > ratio * norm(self.g) > 0

    def would_stray(self) -> bool:
        """Whether a small violation calls for a long step, since the rows are almost dependent."""
        near = self.form.can_give and 0 < self.violation <= NEARLY_FEASIBLE
        return (
            near and norm(self.projector.solve(self.c, accuracy=FAIR)) > _MAGNIFIED * self.violation
        )

    def is_infeasible(self) -> bool:
        """Whether a row is broken by more than rounding, whatever the slacks are."""
        excess = abs(self.form.model.rows.excess(self.evaluation.c))
        return highest(excess - BEYOND_DOUBT * self.evaluation.row_noise) > 0

    def with_lower_mu(self) -> "Iterate | None":
        """Give up on the present problem of a sequence, if there is a next one."""
        return None

    def renewed(self, evaluation: Evaluation) -> "Iterate":
        """The same point, with all that follows from its derivatives worked out anew."""
        return Iterate(self.form, evaluation)
