"""The user's problem, with every derivative supplied from the best source at hand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._linalg.arrays import Array, Map, dot, forwarded, join, lazy, to_host
from .._linalg.margins import ABOVE_ERROR
from .._model.model import MOST_BLUR, BlackBox, Evaluation
from .._solver.point import Hessian
from .curvature import Curvature
from .given import given_hessians
from .noise import REACH, measure_noise, seems_noisy, variations
from .returns import as_matrix
from .samples import Sample, Sources

_TOO_LONG, _TOO_SHORT = 1e3, 1e2  # by how much a first difference's step may miss the right one
_SIGMAS = 4  # the measured noise is a median error
_NEWS = 3  # the factor by which two measurements of the same noise may differ


class UserModel(Sources, BlackBox):  # type: ignore[override]
    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.differenced = any(d.scheme != "cs" for d in self.differences)
        self._measured_at: Array = None  # the noise
        self.curvature: Curvature = Curvature(self)

    @property
    def is_noisy(self) -> bool:  # type: ignore[override]
        return any(function.blur for function in self.functions)

    @property
    def knows_curvature(self) -> bool:  # type: ignore[override]
        return not self.curvature.learns

    @property
    def needs_differences(self) -> bool:  # type: ignore[override]
        return not all(function.has_cheap_jacobian for function in self.functions)

    @property
    def lacks_hessians(self) -> bool:  # type: ignore[override]
        return not all(f.has_hessian or isinstance(f.hess, str) for f in self.curvature.curved)

    @property
    def jacobian_noise(self) -> float:  # type: ignore[override]
        return max((d.relative_error for d in self.differences if d.functions[-1].name), default=0)

    def at(self, x: Array) -> "UserEvaluation":
        return UserEvaluation(self, x)

    @contextmanager
    def own_errors_caught(self) -> Iterator[None]:
        try:
            yield
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            if error is self.calls.failure:
                raise

    def takes_products(self, here: Evaluation) -> bool:
        assert isinstance(here, UserEvaluation)
        weights, curved = self.split(0 * here.c), self.curvature.curved
        parts = given_hessians([(f, weights[f]) for f in curved if f.has_hessian], here)
        return any(isinstance(f.hess, str) for f in curved) or not all(p.cheap for p in parts)

    def difference_steps(self, x: Array) -> Any:
        steps = [d.lengths(to_host(x)) for d in self.differences if d.scheme != "cs"]
        return np.maximum.reduce(steps) if steps else 0.0

    def adopt_sizes(self, sizes: np.ndarray, origin: np.ndarray, start: Evaluation) -> Evaluation:
        assert isinstance(start, UserEvaluation)
        self.curvature.set_sizes(np.where(self.bounds.equal, 0, sizes), origin)
        for differences in self.differences:
            differences.steps.set_sizes(sizes, origin)
        for differences, before in start.steps.items():
            after = differences.lengths(to_host(start.x))
            if np.any((before > _TOO_LONG * after) | (after > _TOO_SHORT * before)):
                differences.usual = None  # with the wrong sizes, any cliff passed for it
                return start.without_differences()
        return start

    def sharpen(self) -> bool:
        if not any(d.scheme == "2-point" for d in self.differences):
            return False
        self.curvature.forget_point()
        for differences in self.differences:
            differences.scheme = differences.scheme.replace("2-point", "3-point")
        return True

    def seems_noisy(self, here: Evaluation) -> bool:
        assert isinstance(here, UserEvaluation)
        return self.differenced and seems_noisy(here, to_host(self.curvature.sizes(here.x)))

    def finds_noise(self, here: Evaluation, sized: bool = True) -> bool:
        assert isinstance(here, UserEvaluation)
        if here.x is self._measured_at:
            return False
        self._measured_at, sizes = here.x, to_host(self.curvature.sizes(here.x))
        lengths = REACH * sizes if sized else self.difference_steps(here.x) / ABOVE_ERROR
        noises, usual, news = _SIGMAS * measure_noise(here, lengths, sizes), None, False
        for function, rows in self.places.items():
            noise, before = noises[rows], to_host(here.noise(function))
            rounding = to_host(here.rounding(function))
            noisy = noise > ABOVE_ERROR * rounding
            if function.constant is None and noisy.any():
                usual = variations(here, sizes, noises) if usual is None else usual
                shares = noise[noisy] / (_SIGMAS * usual[rows][noisy])
                function.blur = min(float(shares.max()), MOST_BLUR)
                function.noise = self.space.array(np.where(noisy, noise, 0.0))
                news |= abs(np.log(noise / before)[noisy].mean()) > np.log(_NEWS)
            elif function.blur:  # the noise that was measured elsewhere must not excuse this point
                function.blur, function.noise, news = 0.0, 0.0, True
        self.curvature.forget_point()
        here.noises.clear()
        vars(here).pop("row_noise", None)
        return news


class UserEvaluation(Sample, Evaluation):
    model = forwarded("sources")

    def without_differences(self) -> "UserEvaluation":
        if not self.model.differences:
            return self
        fresh = UserEvaluation(self.model, self.x)
        fresh.values = self.values
        fresh.jacobians = {f: J for f, J in self.jacobians.items() if f.has_jacobian}
        return fresh

    @property
    def f_noise(self) -> float:  # type: ignore[override]
        return float(self.noise(self.model.objective)[0])

    @lazy
    def row_noise(self) -> Array:
        parts = [self.noise(function) for function in self.model.constraints]
        return parts[0] if len(parts) == 1 else join(self.model.space.zeros(0), *parts)

    def hessian(self, multipliers: Array, whole: bool = True) -> Hessian:
        H, make = (
            self.model.curvature(self, multipliers, whole),
            self.model.aids.hess_preconditioner,
        )
        M = self._operator(make if whole else None, self.x, "hess_preconditioner")
        return H if M is None else H._replace(preconditioner=M)

    def jac_preconditioner(self) -> Map | None:
        return self._operator(self.model.aids.jac_preconditioner, self.c, "jac_preconditioner")

    def _operator(self, make: Callable[[Array], Any] | None, like: Array, name: str) -> Map | None:
        if make is None:
            return None
        size, space, calls = like.shape[0], self.model.space, self.model.calls
        M = calls(
            lambda: as_matrix(make(space.array(self.x)), (size, size), name, space, share=True)
        )
        return partial(calls, M.dot)

    def difference_error(self, multipliers: Array, curvature: Array) -> Array | float:
        model, error = self.model, 0.0
        weights = model.split(multipliers) if model.differenced else {}
        for d in model.differences:
            if d.scheme != "cs":
                noise = sum(dot(abs(weights[f]), self.noise(f)) for f in d.functions)
                h = self.steps[d]
                error = error + model.space.array(noise / np.where(h > 0, h, np.inf))
                if d.scheme == "2-point":
                    error = error + model.space.array(h / 2) * curvature
        return error
