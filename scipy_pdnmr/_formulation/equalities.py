"""A model with equality rows and no bounds, as the iteration sees it."""

from .._linalg.arrays import Array, at_least, dot, highest, largest, lazy, norm
from .._linalg.matrices import Matrix
from .._linalg.projectors import Projector, ProjectorFactory
from .._model.model import Evaluation, Model
from .._solver.point import Hessian, Point


class Equalities:
    """The standard form of a model."""

    mu = 0.0

    def __init__(self, model: Model, projectors: ProjectorFactory) -> None:
        self.model, self.projectors = model, projectors
        self.tolerance = 0.0  # the size of g + J'lambda at which the run will stop
        self.row_tolerance: Array | float = 0.0

    def start(self, evaluation: Evaluation) -> "Iterate":
        return Iterate(self, evaluation)

    def restart(self, evaluation: Evaluation, mu: float) -> "Iterate":
        """Start again, with a barrier parameter of at least `mu`."""
        return self.start(evaluation)

    def centred_start(self, evaluation: Evaluation, gap: float) -> "Iterate":
        """Start on the central path, where the barrier raises the minimum of f by `gap`."""
        return self.start(evaluation)


class Iterate(Point):
    def __init__(self, form: Equalities, evaluation: Evaluation) -> None:
        self.form, self.evaluation, self.x = form, evaluation, evaluation.x
        self.space, self.f_unit = form.model.space, form.model.f_unit
        self.guess: Array | None = None  # the previous multipliers

    @lazy
    def f(self) -> float:
        return self.evaluation.f

    @lazy
    def c(self) -> Array:
        return self.evaluation.c - self.form.model.rows.lower

    @lazy
    def g(self) -> Array:
        return self.evaluation.g

    @lazy
    def J(self) -> Matrix:
        return self.evaluation.J

    @lazy
    def allowed(self) -> bool:
        return self.evaluation.allowed

    @lazy
    def feasible(self) -> bool:
        return largest(at_least(abs(self.c) - 0.7 * self.form.row_tolerance, 0.0)) == 0

    @lazy
    def negligible(self) -> float:
        return 0.1 * self.form.tolerance

    @lazy
    def f_noise(self) -> float:
        here = self.evaluation
        rounding = self.form.model.eps * (abs(self.f) + abs(here.f) + dot(abs(here.g), abs(here.x)))
        return 2 * rounding + 3 * here.f_noise + self._added_noise()

    def _added_noise(self) -> float:
        """The rounding in the terms that a subclass adds to f."""
        return 0.0

    @lazy
    def row_noise(self) -> Array:
        here = self.evaluation
        return 2 * self.form.model.eps * (here.J.reach(here.x) + abs(here.c))

    @lazy
    def c_noise(self) -> float:
        return norm(self.row_noise)

    @lazy
    def projector(self) -> Projector:
        noise = self.form.model.jacobian_noise
        return self.form.projectors(self.J, noise, self.evaluation.jac_preconditioner())

    @lazy
    def multipliers(self) -> Array:
        return self._least_squares(self.g)

    def _least_squares(self, g: Array) -> Array:
        # An iterative solve gains absolute accuracy by correcting the last multipliers.
        if self.guess is not None and self.projector.name != "dense":
            rest = g + self.J.tdot(self.guess)
            if norm(rest) < 0.5 * norm(g):
                return self.guess + self.projector.multipliers(rest, 1e-6)
        multipliers = self.projector.multipliers(g, 1e-10)
        if norm(multipliers) > 1e4 * norm(g):  # J is nearly singular, so refine once
            return multipliers + self.projector.multipliers(g + self.J.tdot(multipliers), 1e-6)
        return multipliers

    def hessian(self, multipliers: Array) -> Hessian:
        return self.evaluation.hessian(multipliers)

    def moved(self, p: Array) -> "Iterate":
        return Iterate(self.form, self.form.model.at(self.x + p))

    def is_smooth(self) -> bool:
        return largest(self.evaluation.g) < 1e140 and self.evaluation.J.is_finite()

    def followed_by(self, trial: Point, p: Array) -> Point:
        assert isinstance(trial, Iterate)
        trial.guess = self.multipliers
        return trial

    def is_degenerate(self) -> bool:
        return norm(self.multipliers) > 1e6 * norm(self.g)

    def is_infeasible(self) -> bool:
        """Whether a row is broken by more than rounding, whatever the slacks are."""
        excess = abs(self.form.model.rows.excess(self.evaluation.c))
        return highest(excess - 100 * self.row_noise) > 0

    def with_lower_mu(self) -> "Iterate | None":
        """Give up on the present problem of a sequence, if there is a next one."""
        return None

    def renewed(self) -> "Iterate":
        """The same point, with its derivatives taken anew."""
        return Iterate(self.form, self.form.model.at(self.x))
