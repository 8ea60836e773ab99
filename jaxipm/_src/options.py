"""Checks the options of the entry points, and splits them into the static and the traced."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxipm._src.core.verify import DEFAULT_TOLERANCE
from jaxipm._src.names import LINEAR_SOLVERS, METHODS, STARTS
from jaxipm._src.problem import LP
from jaxipm._src.stages.base import Request
from jaxipm._src.stages.plan import Options

DEFAULT_MAX_ITER = 200


def refuse_unknown(unknown: Mapping[str, Any], known: Sequence[str]) -> None:
    """Raise for the first keyword that an entry point does not have."""
    for name in unknown:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"did you mean {close[0]!r}? " if close else ""
        raise ValueError(f"unknown option {name!r}; {hint}The options are {', '.join(known)}")


def checked(
    lp: LP,
    *,
    method: str,
    linear_solver: str,
    start: str | None,
    tol: Any,
    max_iter: Any,
    vertex: bool = False,
    trace: bool = False,
) -> tuple[Options, Request]:
    if not isinstance(lp, LP):
        raise TypeError(f"expected a jaxipm.LP, not {type(lp).__name__}; for a Model, pass its .lp")
    _check_name("method", method, METHODS)
    _check_name("linear_solver", linear_solver, LINEAR_SOLVERS)
    if start is not None:
        _check_name("start", start, STARTS)
    tol = scalar("tol", DEFAULT_TOLERANCE if tol is None else tol, np.float64, zero_allowed=False)
    max_iter = scalar("max_iter", DEFAULT_MAX_ITER if max_iter is None else max_iter, np.int32)
    if trace and isinstance(max_iter, jax.core.Tracer):
        raise ValueError("with trace=True, max_iter sets a shape: pass it as a Python integer")
    trace_rows = int(max_iter) + 1 if trace else None
    options = Options(method, linear_solver, start, bool(vertex), trace_rows)
    return options, Request(lp, tol, max_iter)


def scalar(name: str, value: Any, dtype: Any, zero_allowed: bool = True) -> Any:
    """A number that is not negative, as an array. A traced value can only be checked for shape."""
    if np.ndim(value) != 0:
        raise ValueError(f"{name} must be a scalar, not an array of shape {np.shape(value)}")
    if isinstance(value, jax.core.Tracer):
        return value
    number, whole = np.asarray(value), np.issubdtype(dtype, np.integer)
    valid = number.dtype.kind in "iuf" and np.isfinite(number) and not (whole and number % 1)
    if not (valid and (number > 0 or (zero_allowed and number == 0))):
        kind = "a whole number" if whole else "a finite number"
        least = "of at least 0" if zero_allowed else "above 0"
        raise ValueError(f"{name} must be {kind} {least}, not {value!r}")
    return np.asarray(min(value, 2**30) if whole else value, dtype)


def _check_name(option: str, name: Any, names: Sequence[str]) -> None:
    if not isinstance(name, str) or name not in names:
        raise ValueError(f"unknown {option} {name!r}; choose one of {', '.join(names)}")
