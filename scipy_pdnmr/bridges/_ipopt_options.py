"""Ipopt's options: those that have a meaning here, and those that only tune its insides."""

import difflib
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from .._interface.options import Options, read_options

_OWN = {option.name for option in fields(Options)} - {"tol", "rho"}  # Ipopt has these two too
TOL = 1e-8  # Ipopt's default, and that of gtol and ctol
_PRINTS, _TABLE = 4, 5  # the print levels from which a summary and a table are shown
_ROUNDING = 1e-8  # Ipopt's default for bound_relax_factor

_YES_NO, _DIFFERENCES = ("yes", "no"), ("exact", "finite-difference-values")
# Each has its choices, or the least number that it takes.
_MEANT: dict[str, tuple[str, ...] | float] = {
    "tol": 0,
    "dual_inf_tol": 0,
    "compl_inf_tol": 0,
    "constr_viol_tol": 0,
    "acceptable_tol": 0,
    "acceptable_iter": 0,
    "max_iter": 0,
    "max_cpu_time": 0,
    "max_wall_time": 0,
    "print_level": 0,
    "bound_relax_factor": 0,
    "mu_target": 0,
    "obj_scaling_factor": -math.inf,
    "nlp_lower_bound_inf": -math.inf,
    "nlp_upper_bound_inf": -math.inf,
    "warm_start_init_point": _YES_NO,
    "jac_c_constant": _YES_NO,
    "jac_d_constant": _YES_NO,
    "hessian_approximation": ("exact", "limited-memory"),
    "gradient_approximation": _DIFFERENCES,
    "jacobian_approximation": _DIFFERENCES,
    "nlp_scaling_method": ("none", "user-scaling", "gradient-based", "equilibration-based"),
    "derivative_test": ("none", "first-order", "second-order", "only-second-order"),
}
_FILES = {
    "option_file_name": "pdnmr reads no file of options",
    "output_file": "pdnmr writes no such file",
}
_INSIDES = re.compile(
    r"""(chi|eta|gamma|mult_diverg|never_use|pen|penalty|piecewisepenalty)_\w+
    |constraint_violation_norm_type|delta_y_max|epsilon_c|fast_des_fact|magic_steps
    |min_alpha_primal|suppress_all_output|vartheta
    |(accept|acceptable|adaptive_mu|alpha|bound|constr_mult|corrector|dependency|derivative_test
    |expect_infeasible|file|filter|jacobian_regularization|kappa|least_square_init|limited_memory
    |linear|ma\d\d|mu|mumps|neg_curv_test|nlp_scaling|nu|pardiso|pardisomkl|perturb|print
    |quality_function|recalc|residual|resto|s|sigma|skip|slack|spral|theta|tiny_step|warm_start
    |watchdog|wsmp)_\w+
    |(min|max|first)_(hessian_perturbation|refinement_steps|filter_resets|soc|(soft_)?resto_iters?)
    |barrier_tol_factor|check_derivatives_for_naninf|delta|diverging_iterates_tol
    |evaluate_orig_obj_at_resto_trial|fast_step_computation|findiff_perturbation|fixed_mu_oracle
    |fixed_variable_treatment|grad_f_constant|halt_on_ampl_error
    |hessian_approximation_space|hessian_constant|honor_original_bounds|hsllib|inf_pr_output
    |line_search_method|mehrotra_algorithm|num_linear_variables|obj_max_inc|pardisolib
    |point_perturbation_radius|replace_bounds|required_infeasibility_reduction|rho|sb|soc_method
    |soft_resto_pderror_reduction_factor|start_with_resto|tau_min|timing_statistics|resto\.\w+""",
    re.VERBOSE,
)


def normalised(name: str, value: Any) -> Any:
    """Ipopt reads its choices in any case."""
    return value.lower() if name in _MEANT and isinstance(value, str) else value


def check_option(name: str, value: Any) -> str | None:
    """Raises ValueError for a bad name or value. Returns a warning, if the option earns one."""
    if name in _OWN:
        read_options({name: value})
    elif name in _MEANT:
        _check_value(name, value)
        if name == "mu_target" and value > 0:
            return "The option mu_target has no effect: the answer is that for a target of zero."
        if name == "bound_relax_factor" and value > _ROUNDING:
            return "The option bound_relax_factor has no effect: pdnmr relaxes no limit."
    elif name in _FILES:
        return f"The option {name} has no effect: {_FILES[name]}." if value else None
    elif not _INSIDES.fullmatch(name):
        nearest = difflib.get_close_matches(name.lower(), [*_MEANT, *sorted(_OWN)], 1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(f"neither pdnmr nor Ipopt has an option {name!r}{hint}")
    return None


def _check_value(name: str, value: Any) -> None:
    rule = _MEANT[name]
    if isinstance(rule, tuple):
        accepted, text = isinstance(value, str) and value in rule, f"one of {', '.join(rule)}"
    else:
        accepted = isinstance(value, numbers.Real) and float(value) >= rule
        text = "a number" + ", 0 or more" * (rule == 0)
    if accepted and name == "max_iter":
        accepted, text = float(value).is_integer(), "a whole number"
    if accepted and name == "obj_scaling_factor":
        accepted, text = 0 < abs(value) < math.inf, "finite and not zero"
    if not accepted:
        raise ValueError(f"option {name} must be {text}; got {value!r:.60}")


def solver_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """For `minimize`, from checked options. One of pdnmr's own overrides Ipopt's for the same."""
    level = 0 if given.keys() & {"disp", "iprint"} else given.get("print_level", _TABLE)
    tol = given.get("tol", TOL)
    found: dict[str, Any] = {
        "verbose": (level >= _PRINTS) + (level >= _TABLE),
        "maxiter": given.get("max_iter"),
        "maxtime": min(given.get(name, math.inf) for name in ("max_cpu_time", "max_wall_time")),
    }
    # Ipopt's tol is for a scaled problem, as gtol is. Its other tolerances can only tighten that.
    gtol = min(tol, *(given.get(name, math.inf) for name in ("dual_inf_tol", "compl_inf_tol")))
    if gtol != TOL:
        found["gtol"] = gtol
    if given.get("constr_viol_tol", math.nan) <= max(tol, TOL):
        found["ctol"] = given["constr_viol_tol"]
    return found | {name: value for name, value in given.items() if name in _OWN}
