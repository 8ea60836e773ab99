"""Translate SciPy's `method` and `options` into those of `solve_on_host`."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from jaxipm._src.names import METHODS
from jaxipm._src.presolve.driver import FEASIBILITY_TOLERANCE
from jaxipm._src.verify import DEFAULT_TOLERANCE

HIGHS_METHODS = ("highs", "highs-ds", "highs-ipm")
LEGACY_METHODS = ("interior-point", "revised simplex", "simplex")

# SciPy's methods take tolerances that no residual in float64 is sure to meet.
SMALLEST_TOL = 1e-12
_FEASIBILITY_TOLERANCES = ("tol", "primal_feasibility_tolerance")
_OPTIMALITY_TOLERANCES = ("dual_feasibility_tolerance", "ipm_optimality_tolerance")
# These steer the insides of SciPy's solvers, and mean nothing here.
_WITHOUT_EFFECT = {
    *("simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes"),
    *("autoscale", "rr", "rr_method", "bland", "maxupdate", "mast", "pivot", "alpha0", "beta"),
    *("sparse", "lstsq", "sym_pos", "cholesky", "pc", "ip", "permc_spec"),
}


def read_method(method: Any) -> str:
    """The name in lower case, if it is one of SciPy's or of `solve`'s."""
    known = (*HIGHS_METHODS, *LEGACY_METHODS, *METHODS)
    if not isinstance(method, str) or method.lower() not in known:
        raise ValueError(f"Unknown solver {method!r}; choose from {', '.join(known)}")
    return method.lower()


def read_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords for `solve_on_host`. As in SciPy, a bad option gets a warning and is ignored."""
    valid, unknown = {}, {}
    for name, value in options.items():
        if name in _WITHOUT_EFFECT or value is None:
            continue
        if name in ("presolve", "disp"):
            expected, holds = "True or False", isinstance(value, bool | np.bool_ | int)
        elif name == "maxiter":
            expected = "a whole number, 0 or more"
            holds = isinstance(value, numbers.Real) and float(value).is_integer() and not value < 0
        elif name == "time_limit":
            expected = "a number of seconds, 0 or more"
            holds = isinstance(value, numbers.Real) and float(value) >= 0
        elif name in _FEASIBILITY_TOLERANCES + _OPTIMALITY_TOLERANCES:
            expected = "a number between 0 and 1"
            holds = isinstance(value, numbers.Real) and 0 < float(value) < 1
        else:
            unknown[name] = value
            continue
        if holds:
            valid[name] = value
        else:
            _warn(f"Invalid option value: {name} must be {expected}, not {value!r}. It is ignored.")
    if unknown:
        _warn(f"Unrecognized options detected: {unknown}. They are ignored.")

    keywords = {
        "method": method if method in METHODS else "auto",
        "presolve": bool(valid.get("presolve", True)),
        "tol": _tolerance(valid),
    }
    feasibility = [valid[name] for name in _FEASIBILITY_TOLERANCES if name in valid]
    keywords["primal_feasibility_tolerance"] = float(min(feasibility or [FEASIBILITY_TOLERANCE]))
    if "time_limit" in valid:
        keywords["time_limit"] = float(valid["time_limit"])
    if "maxiter" in valid:
        keywords["max_iter"] = valid["maxiter"]
    return keywords


def _tolerance(options: Mapping[str, Any]) -> float:
    """One `tol` bounds all three errors, so it is loosened only where feasibility is."""
    feasibility = [options[name] for name in _FEASIBILITY_TOLERANCES if name in options]
    optimality = [options[name] for name in _OPTIMALITY_TOLERANCES if name in options]
    return max(SMALLEST_TOL, float(min((feasibility or [DEFAULT_TOLERANCE]) + optimality)))


def _warn(message: str) -> None:
    warnings.warn(message, OptimizeWarning, stacklevel=4)
