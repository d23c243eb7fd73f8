"""Every option: its default, its range and its meaning. The help and the manual come from this."""

import difflib
import math
import numbers
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import array_api_compat as compat
import numpy as np
from scipy.optimize import OptimizeWarning

from .._derivatives.differences import SCHEMES
from .._linalg.arrays import to_host
from .._linalg.projectors import KINDS

Rule = tuple[Callable[[Any], Any], str]


def _number(test: Callable[[float], bool], text: str) -> Rule:
    """A rule for a real number that passes `test`; `text` describes it in an error."""

    def accepts(value: Any) -> bool:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        return isinstance(value, numbers.Real) and test(float(value))

    return accepts, text


def _one_of(*choices: Any) -> Rule:
    return (lambda v: np.ndim(v) == 0 and v in choices), "one of " + ", ".join(map(repr, choices))


def _all_positive(value: Any) -> bool:
    array = np.asarray(value)
    real = array.dtype.kind in "fiu" and array.ndim <= 1
    return real and bool(np.all((array > 0) & np.isfinite(array)))


_POSITIVE = _number(lambda v: 0 < v < math.inf, "a positive number")
_NOT_NEGATIVE = _number(lambda v: v >= 0, "a number that is not negative")
_FRACTION = _number(lambda v: 0 < v < 1, "a number strictly between 0 and 1")
_COUNT = _number(lambda v: v >= 0 and (v == math.inf or v == int(v)), "a whole number, 0 or more")
_INTEGER = _number(math.isfinite, "a whole number")
_FLAG: Rule = (lambda v: isinstance(v, numbers.Integral | np.bool_), "True or False")
_CALLABLE: Rule = (callable, "a function of x that returns an operator")
_SIZES: Rule = (_all_positive, "a positive number, or one for each variable")
_SCALE: Rule = (
    lambda v: v in ("auto", "jac") if isinstance(v, str) else _all_positive(v),
    "'auto', a positive number, or one for each variable",
)
_WORKERS: Rule = (
    lambda v: callable(v) or (isinstance(v, int | np.integer) and (v == -1 or v > 0)),
    "a positive whole number, -1, or a function like map",
)
_RESULT: Rule = (lambda v: isinstance(v, Mapping) and "v" in v, "a result of an earlier run")
_SEED: Rule = (
    lambda v: (
        isinstance(v, np.random.Generator | np.random.SeedSequence | np.random.RandomState)
        or (isinstance(v, int | np.integer) and v >= 0)
    ),
    "a seed or a numpy.random.Generator",
)


def _option(default: Any, rule: Rule, group: str, meaning: str) -> Any:
    """A field of `Options`, with its rule and its place and text in the manual."""
    return field(default=default, metadata={"rule": rule, "group": group, "meaning": meaning})


STOP, OUTPUT, DERIVATIVES, LARGE = "Stopping", "Output", "Derivatives", "Large problems"
START, METHOD, SCIPY = "Start and scale", "The paper's method", "From SLSQP and trust-constr"


@dataclass(frozen=True)
class Options:
    """None always stands for the default."""

    # fmt: off
    tol: float | None = _option(None, _NOT_NEGATIVE, STOP,
        "Sets ``gtol`` and ``ctol`` where they are not given.")
    gtol: float | None = _option(None, _NOT_NEGATIVE, STOP,
        "Tolerance on stationarity, relative to the scale of each entry of the gradient. A value "
        "that you give also bounds ``optimality``, relative to the largest entry or to 1. The "
        "default is 1e-8, or 1e-6 with differenced first derivatives; 1e-4 or 1e-3 in single "
        "precision; and an absolute 1e-5 under the paper's rules.")
    ctol: float | None = _option(None, _NOT_NEGATIVE, STOP,
        "Tolerance on the largest violation, in the constraints' own units. The default is 1e-8; "
        "1e-5 in single precision or under the paper's rules.")
    maxiter: float = _option(3000, _COUNT, STOP, "Limit on the iterations.")
    second_order: bool = _option(True, _FLAG, STOP,
        "Before reporting success, looks for negative curvature and for a slope that the model "
        "has missed, and goes on if it finds a lower point. False saves those calls, but may end "
        "on a saddle.")
    maxtime: float = _option(math.inf, _NOT_NEGATIVE, STOP, "Limit on the seconds of wall time.")

    verbose: int = _option(0, _one_of(0, 1, 2, 3), OUTPUT,
        "1 prints a summary; 2 or 3 also a row for each iteration.")
    disp: bool = _option(False, _FLAG, OUTPUT, "Prints the summary.")
    history: bool = _option(False, _FLAG, OUTPUT,
        "Keeps a record of each iteration in ``result.history``.")
    progress: bool = _option(False, _FLAG, OUTPUT,
        "Shows a live bar once a run has taken a second. Needs the ``progress`` extra.")

    finite_diff: str | None = _option(None, _one_of(*SCHEMES), DERIVATIVES,
        "How missing first derivatives are found. The default, ``'2-point'``, turns central where "
        "it is too rough.")
    finite_diff_rel_step: Any = _option(None, _SIZES, DERIVATIVES,
        "Difference step relative to each variable's size, for functions without their own.")
    eps: Any = _option(None, _SIZES, DERIVATIVES,
        "Absolute difference step, used where no relative step is given. A step far longer than "
        "usual says that the functions are noisy, and the run then measures their noise.")
    workers: Any = _option(None, _WORKERS, DERIVATIVES,
        "Processes, or a function like ``map``, for the objective's differences.")

    projector: str = _option("auto", _one_of(*KINDS), LARGE,
        "How the projected step finds the null space of the Jacobian. Any value but ``'auto'`` "
        "also selects that step, in place of the active set or the KKT step.")
    jac_preconditioner: Any = _option(None, _CALLABLE, LARGE,
        "Returns, for x, a positive definite operator near the inverse of J Jᵀ. Selects the "
        "projected step.")
    hess_preconditioner: Any = _option(None, _CALLABLE, LARGE,
        "Returns, for x, a positive definite operator near the inverse of the Hessian. Selects "
        "the projected step.")
    basis_memory: float = _option(2**28, _POSITIVE, LARGE,
        "Bytes that the basis of ``'krylov'`` or ``'randomized'`` may take. At the limit the run "
        "goes on with ``'lsmr'``.")
    rng: Any = _option(0, _SEED, LARGE, "Source of the ``'randomized'`` projector's samples.")
    backend: str | None = _option(None, _one_of("numpy", "cupy"), LARGE,
        "``'cupy'`` moves x0 to the GPU and the answer back. The functions get CuPy arrays.")

    x_scale: Any = _option("auto", _SCALE, START,
        "The distance over which each variable matters, as in ``least_squares``. It also sets the "
        "difference steps. ``'auto'`` estimates it at the start, and ``'jac'`` means the same.")
    warm_start: Any = _option(None, _RESULT, START,
        "An earlier result; pass its ``x`` as x0. An unfinished run of the same problem goes on "
        "from where it stood. Otherwise its multipliers and barrier parameter are reused.")

    rules: str = _option("safeguarded", _one_of("safeguarded", "paper"), METHOD,
        "``'paper'`` runs the algorithms as printed, without scaling or restoration.")
    multipliers: str = _option("least-squares", _one_of("least-squares", "zero"), METHOD,
        "The multipliers in the Hessian of the Lagrangian. ``'zero'`` selects the projected step.")
    tau_tan: float = _option(0.1, _POSITIVE, METHOD,
        "Tolerance of the tangent solve. Only the paper's rules use it.")
    tau_norm: float = _option(0.1, _FRACTION, METHOD, "Tolerance of the inexact normal step.")
    tau_null: float = _option(0.5, _FRACTION, METHOD, "Tolerance of the null-space test.")
    sigma: float = _option(0.0, _NOT_NEGATIVE, METHOD, "Threshold of the curvature test.")
    eta: float = _option(1e-4, _FRACTION, METHOD, "Armijo constant.")
    theta: float = _option(0.5, _FRACTION, METHOD, "Backtracking factor.")
    rho: float = _option(0.1, _FRACTION, METHOD, "Margin in the merit parameter.")
    pi0: float | None = _option(None, _POSITIVE, METHOD, "First merit parameter; 1e-6 by default.")

    ftol: float | None = _option(None, _NOT_NEGATIVE, SCIPY,
        "Ends the run with success at a feasible point, once the last change in the objective and "
        "the fall that a step still promises are both below it. A value too small to reach does "
        "no harm.")
    iprint: int = _option(1, _INTEGER, SCIPY,
        "With ``disp``: 0 prints nothing, 1 the summary, 2 every iteration.")
    xtol: float | None = _option(None, _NOT_NEGATIVE, SCIPY,
        "No effect: a short step is never a reason for success.")
    barrier_tol: float | None = _option(None, _NOT_NEGATIVE, SCIPY,
        "No effect: ``gtol`` covers complementarity.")
    sparse_jacobian: bool | None = _option(None, _FLAG, SCIPY,
        "If the run takes the projected step, True picks the ``'sparse'`` projector and False the "
        "``'dense'`` one.")
    factorization_method: str | None = _option(None, _one_of(
        "NormalEquation", "AugmentedSystem", "QRFactorization", "SVDFactorization"), SCIPY,
        "If the run takes the projected step, the first two pick the ``'sparse'`` projector and "
        "the others the ``'dense'`` one.")
    initial_tr_radius: float = _option(math.inf, _POSITIVE, SCIPY,
        "Limit on the length of the first tangent step, in the scaled problem. Only the projected "
        "step uses it.")
    initial_constr_penalty: float | None = _option(None, _POSITIVE, SCIPY, "Same as ``pi0``.")
    initial_barrier_parameter: float = _option(0.1, _POSITIVE, SCIPY,
        "First barrier parameter, in the scaled problem.")
    initial_barrier_tolerance: float | None = _option(None, _POSITIVE, SCIPY,
        "No effect: the solver decides when to lower the barrier parameter.")
    # fmt: on

    @property
    def verbosity(self) -> int:
        return max(self.verbose, self.iprint if self.disp else 0)

    @property
    def projector_kind(self) -> str:
        """`projector`, or where that is 'auto' what trust-constr's options imply."""
        if self.projector == "auto" and self.factorization_method is not None:
            return "dense" if self.factorization_method.endswith("Factorization") else "sparse"
        if self.projector == "auto" and self.sparse_jacobian is not None:
            return "sparse" if self.sparse_jacobian else "dense"
        return self.projector


_RULES: dict[str, Rule] = {option.name: option.metadata["rule"] for option in fields(Options)}
_ARRAYS = "x_scale", "eps", "finite_diff_rel_step"  # may be on a device, like x0
_LEAST_LIKENESS = 0.4  # of a suggested name; below difflib's 0.6, as a wrong hint does no harm
_CALLER_LEVEL = 5  # frames from `read_options` up to the user's call, which a warning names


def read_options(given: Mapping[str, Any]) -> Options:
    """The checked options. An unknown name is a warning, and a bad value an error."""
    known: dict[str, Any] = {}
    for name, value in given.items():
        if name not in _RULES:
            nearest = difflib.get_close_matches(name.lower(), _RULES, 1, cutoff=_LEAST_LIKENESS)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            warnings.warn(
                f"Unknown solver option {name!r}.{hint}", OptimizeWarning, stacklevel=_CALLER_LEVEL
            )
        elif value is not None:
            value = to_host(value) if compat.is_array_api_obj(value) and name in _ARRAYS else value
            accepts, text = _RULES[name]
            if not accepts(value):
                raise ValueError(f"option {name} must be {text}; got {value!r:.80}")
            known[name] = value
    return Options(**known)


def per_variable(value: Any, n: int, name: str) -> np.ndarray | None:
    """An option as n numbers, or None if it is missing or a word such as 'auto'."""
    if value is None or isinstance(value, str):
        return None
    if np.size(value := to_host(value)) not in (1, n):
        raise ValueError(f"{name} has shape {np.shape(value)}; expected a number or shape ({n},)")
    return np.broadcast_to(np.asarray(value, dtype=float).ravel(), n)
