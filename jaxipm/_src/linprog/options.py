"""Translate SciPy's `method` and `options` into those of `solve_on_host`."""

import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from jaxipm._src.names import METHODS
from jaxipm._src.presolve.driver import FEASIBILITY_TOLERANCE
from jaxipm._src.verify import DEFAULT_TOLERANCE

LEGACY_METHODS = ("interior-point", "revised simplex", "simplex")
_METHODS = ("highs", "highs-ds", "highs-ipm", *LEGACY_METHODS, *METHODS)
# SciPy's methods take tolerances that no residual in float64 is sure to meet.
_SMALLEST_TOL = 1e-12
_FEASIBILITY = ("tol", "primal_feasibility_tolerance")
_OPTIMALITY = ("dual_feasibility_tolerance", "ipm_optimality_tolerance")
# For each option that takes effect, what its number must be.
_RULES: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "maxiter": ("a whole number, 0 or more", lambda x: x >= 0 and float(x).is_integer()),
    "time_limit": ("a number of seconds, 0 or more", lambda x: x >= 0),
    **dict.fromkeys(("presolve", "disp"), ("True or False", lambda x: not isinstance(x, float))),
    **dict.fromkeys(_FEASIBILITY + _OPTIMALITY, ("a number between 0 and 1", lambda x: 0 < x < 1)),
}
# These steer the insides of SciPy's solvers, and mean nothing here.
_WITHOUT_EFFECT = {
    *("simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes"),
    *("autoscale", "rr", "rr_method", "bland", "maxupdate", "mast", "pivot", "alpha0", "beta"),
    *("sparse", "lstsq", "sym_pos", "cholesky", "pc", "ip", "permc_spec"),
}


def read_method(method: Any) -> str:
    """The name in lower case, if it is one of SciPy's or of `solve`'s."""
    if not isinstance(method, str) or method.lower() not in _METHODS:
        raise ValueError(f"Unknown solver {method!r}; choose from {', '.join(_METHODS)}")
    return method.lower()


def read_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords for `solve_on_host`. As in SciPy, a bad option gets a warning and is ignored."""
    given = {k: v for k, v in options.items() if v is not None and k not in _WITHOUT_EFFECT}
    if unknown := {name: value for name, value in given.items() if name not in _RULES}:
        _warn(f"Unrecognized options detected: {unknown}. They are ignored.")
    valid = {}
    for name in sorted(given.keys() - unknown.keys()):
        (expected, holds), value = _RULES[name], given[name]
        if isinstance(value, numbers.Real | np.bool_) and holds(value):
            valid[name] = float(value)
        else:
            _warn(f"Invalid option value: {name} must be {expected}, not {value!r}. It is ignored.")
    feasibility, optimality = (
        [valid[name] for name in names if name in valid] for names in (_FEASIBILITY, _OPTIMALITY)
    )
    return {
        "method": method if method in METHODS else "auto",
        "presolve": bool(valid.get("presolve", True)),
        # One `tol` bounds all three errors, so it is loosened only where feasibility is.
        "tol": max(_SMALLEST_TOL, min((feasibility or [DEFAULT_TOLERANCE]) + optimality)),
        "primal_feasibility_tolerance": min(feasibility, default=FEASIBILITY_TOLERANCE),
        "time_limit": valid.get("time_limit", np.inf),
        "max_iter": valid.get("maxiter"),
    }


def _warn(message: str) -> None:
    warnings.warn(message, OptimizeWarning, stacklevel=4)
