"""The user's problem, with every derivative supplied from the best source at hand."""

from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._linalg.arrays import Array, Map, Subset, join, largest, lazy
from .._linalg.matrices import Matrix, stack
from .._model.model import Evaluation, Limits, Model
from .._solver.point import Hessian
from .accuracy import fit_to_noise, gradient_error, is_unbiased
from .curvature import Curvature
from .differences import Differences
from .functions import Function, Term
from .returns import as_product


class Aids(NamedTuple):
    """The options that bear on derivatives."""

    scheme: str | None = None
    absolute_step: Any = None
    mapper: Callable[..., Iterable[Any]] | None = None
    jac_preconditioner: Callable[[Array], Any] | None = None
    hess_preconditioner: Callable[[Array], Any] | None = None


class UserModel(Model):
    def __init__(
        self,
        objective: Function,
        constraints: list[Function],
        bounds: Limits,
        rows: Limits,
        kept: np.ndarray,
        aids: Aids,
    ) -> None:
        """The constraints know their sizes. `kept` marks the keep_feasible rows."""
        self.objective, self.constraints = objective, constraints
        self.functions = [objective, *constraints]
        self.space, self.bounds, self.rows, self.aids = objective.space, bounds, rows, aids
        self.kept = Subset(kept, self.space) if kept.any() else None
        ends = list(accumulate((f.size or 0 for f in constraints), initial=0))
        self.slices = [slice(*pair) for pair in zip(ends, ends[1:], strict=False)]
        self.differences: dict[int, Differences] = {}
        self._rough: list[Differences] = []  # forward for now, and central near the end
        for function in self.functions:
            if not function.has_jacobian:
                self._add_differences(function)
        self.differenced = any(d.scheme != "cs" for d in self.differences.values())
        self.f_noise = 0.0
        self._noise_measured = False
        self._one = self.space.full(1, 1.0)
        self._constant_J = None
        if all(f.constant is not None for f in constraints):
            blocks = [f.constant for f in constraints if f.constant is not None]
            self._constant_J = stack(blocks, bounds.size, self.space)

    def _add_differences(self, function: Function) -> None:
        aids = self.aids
        # "2-point" is NonlinearConstraint's default, so it is no choice of the user's.
        scheme = function.jac if function.jac in ("3-point", "cs") else aids.scheme or "2-point"
        mapper = None if function.name else aids.mapper
        step = aids.absolute_step if function.relative_step is None else None
        differences = Differences(function, self.bounds, scheme, step, mapper)
        if self.kept is not None and not function.name:
            differences.allows = lambda x: self.at(self.space.array(x.real)).allowed
        if scheme == "2-point":
            self._rough.append(differences)
        self.differences[id(function)] = differences

    @property
    def eps(self) -> float:  # type: ignore[override]
        return max(self.space.eps, *(function.eps for function in self.functions))

    @property
    def provisional(self) -> bool:  # type: ignore[override]
        return bool(self._rough)

    @property
    def jacobian_noise(self) -> float:  # type: ignore[override]
        errors = (d.relative_error for d in self.differences.values() if d.function.name)
        return max(errors, default=0.0)

    @property
    def resolution(self) -> float:  # type: ignore[override]
        differences = self.differences.get(id(self.objective))
        return differences.resolution if differences else 0.0

    def at(self, x: Array) -> "UserEvaluation":
        return UserEvaluation(self, x)

    def split(self, multipliers: Array) -> dict[int, Array]:
        """The weights of each function in the Lagrangian, by its id."""
        parts = zip(self.constraints, self.slices, strict=True)
        return {id(self.objective): self._one} | {id(f): multipliers[rows] for f, rows in parts}

    def adopt_scale(self, x_scale: np.ndarray, start: Evaluation) -> Evaluation:
        assert isinstance(start, UserEvaluation)
        self.curvature = Curvature(self, self.space.array(np.where(self.bounds.equal, 0, x_scale)))
        if not self.differences or (x_scale == 1).all():
            return start
        for differences in self.differences.values():
            differences.typical = np.minimum(x_scale, differences.upper - differences.lower)
        return start.without_differences()

    def sharpen(self, here: Evaluation) -> bool:
        assert isinstance(here, UserEvaluation)
        self.curvature.forget_point()
        if self._rough:
            for differences in self._rough:
                differences.scheme = "3-point"
            self._rough = []
            return True
        if self._noise_measured or not self.differenced:
            return False
        self._noise_measured = True
        return any([fit_to_noise(d, here) for d in self.differences.values()])  # noqa: C419

    def forget_curvature(self) -> None:
        self.curvature.forget()

    def improve_hessian(self) -> bool:
        return self.curvature.improve()


class UserEvaluation(Evaluation):
    def __init__(self, model: UserModel, x: Array) -> None:
        self.model, self.x, self.f_noise = model, x, model.f_noise
        self.values: dict[int, Array] = {}
        self._jacobians: dict[int, Matrix] = {}

    def value(self, function: Function) -> Array:
        if id(function) not in self.values:
            self.values[id(function)] = function.value(self.x)
        return self.values[id(function)]

    def jacobian(self, function: Function) -> Matrix:
        if id(function) not in self._jacobians:
            differences = self.model.differences.get(id(function))
            self._jacobians[id(function)] = (
                differences(self.x, self.value(function))
                if differences
                else function.jacobian(self.x)
            )
        return self._jacobians[id(function)]

    def pull(self, terms: list[Term]) -> Array:
        """The gradient of a weighted sum of functions."""
        return sum(self.jacobian(function).tdot(weights) for function, weights in terms)

    def without_differences(self) -> "UserEvaluation":
        fresh = UserEvaluation(self.model, self.x)
        fresh.values = self.values
        known = self._jacobians.items()
        fresh._jacobians = {key: J for key, J in known if key not in self.model.differences}
        return fresh

    @lazy
    def f(self) -> float:
        return float(self.value(self.model.objective)[0])

    @lazy
    def c(self) -> Array:
        parts = [self.value(function) for function in self.model.constraints]
        return parts[0] if len(parts) == 1 else join(self.model.space.zeros(0), *parts)

    @lazy
    def g(self) -> Array:
        return self.jacobian(self.model.objective).to_dense()[0, :]

    @lazy
    def J(self) -> Matrix:
        model = self.model
        blocks = (self.jacobian(function) for function in model.constraints)
        return model._constant_J or stack(list(blocks), model.bounds.size, model.space)

    @lazy
    def allowed(self) -> bool:
        kept = self.model.kept
        return kept is None or (
            largest(self.c) < np.inf and largest(kept.pick(self.model.rows.excess(self.c))) == 0
        )

    def hessian(self, multipliers: Array) -> Hessian:
        H = self.model.curvature.lagrangian(self, multipliers)
        M = self._operator(self.model.aids.hess_preconditioner, self.x, "hess_preconditioner")
        return H._replace(preconditioner=M)

    def constraint_hessian(self, multipliers: Array) -> Hessian:
        return self.model.curvature.constraints(self, multipliers)

    def jac_preconditioner(self) -> Map | None:
        return self._operator(self.model.aids.jac_preconditioner, self.c, "jac_preconditioner")

    def _operator(self, make: Callable[[Array], Any] | None, like: Array, name: str) -> Map | None:
        if make is None:
            return None
        size, space = like.shape[0], self.model.space
        return as_product(make(space.array(self.x)), (size, size), name, space)

    def confirms(self, multipliers: Array, tolerance: float) -> bool:
        return is_unbiased(self, multipliers, tolerance)

    def uncertainty(self, multipliers: Array) -> Array | None:
        return gradient_error(self, multipliers) if self.model.differenced else None
