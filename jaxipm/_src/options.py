"""Checks the options of the entry points, and splits them into the static and the traced."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxipm._src.ipm.attempts.base import Request, unsolved
from jaxipm._src.ipm.attempts.plan import Options
from jaxipm._src.names import ENGINES, LINEAR_SOLVERS, METHODS, STARTS
from jaxipm._src.problem import CVXPY_ADVICE, LP, batch_size, is_cvxpy_problem
from jaxipm._src.solution import Solution
from jaxipm._src.verify import DEFAULT_TOLERANCE

DEFAULT_MAX_ITER = 300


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
    engine: str = "auto",
) -> tuple[Options, Request]:
    """The options that every entry point has: those that shape the program, and the others."""
    if not isinstance(lp, LP):
        raise TypeError(f"expected a jaxipm.LP, not {type(lp).__name__}; {_advice(lp)}")
    _check_name("method", method, METHODS)
    _check_name("linear_solver", linear_solver, LINEAR_SOLVERS)
    _check_name("engine", engine, ENGINES)
    if start is not None:
        _check_name("start", start, STARTS)
    tol = scalar("tol", DEFAULT_TOLERANCE if tol is None else tol, np.float64, zero_allowed=False)
    max_iter = scalar("max_iter", DEFAULT_MAX_ITER if max_iter is None else max_iter, np.int32)
    if trace and isinstance(max_iter, jax.core.Tracer):
        raise ValueError("with trace=True, max_iter sets a shape: pass it as a Python integer")
    trace_rows = int(max_iter) + 1 if trace else None
    options = Options(method, linear_solver, start, bool(vertex), trace_rows, engine)
    if engine == "native" and options.needs_jax_engine:
        raise ValueError(
            "the native engine runs only method='auto', with its own linear solver and start, and "
            "keeps no trace: leave those options out, or pass engine='jax'"
        )
    return options, Request(lp, tol, max_iter)


def checked_smoothing(smoothing: Any, size: int | None, vertex: bool) -> Any:
    """μ as an array, for `size` members or for a single LP, or `None` if it is known to be zero."""
    shapes = [()] if size is None else [(), (size,)]
    if np.shape(smoothing) not in shapes:
        expected = "a scalar" if size is None else f"a scalar or of shape ({size},)"
        raise ValueError(f"smoothing must be {expected}, not of shape {np.shape(smoothing)}")
    mu: Any
    if isinstance(smoothing, jax.core.Tracer):
        mu = smoothing if jnp.issubdtype(smoothing.dtype, jnp.floating) else smoothing * 1.0
    else:
        mu = np.asarray(smoothing)
        if mu.dtype.kind not in "iuf" or not (np.isfinite(mu) & (mu >= 0)).all():
            raise ValueError(f"smoothing must be a finite number of at least 0, not {smoothing!r}")
        if not mu.any():
            return None
        mu = mu.astype(np.float64)
    if vertex:
        raise ValueError("vertex=True needs smoothing=0: the central path has no vertices")
    return mu


def checked_warm_start(warm_start: Solution | None, lp: LP) -> Solution | None:
    """The warm start with the shapes that `lp` calls for, and with no field that goes unread."""
    if warm_start is None:
        return None
    if not isinstance(warm_start, Solution):
        raise TypeError(f"warm_start must be a jaxipm.Solution, not {type(warm_start).__name__}")
    members = np.shape(warm_start.status)
    if members not in ((), (size := batch_size(lp),)):
        expected = "a single LP" if size is None else f"a batch of {size}"
        raise ValueError(f"warm_start has a batch shape of {members}, but lp is {expected}")
    blank = unsolved(lp, None, np)
    fields: dict[str, Any] = dict.fromkeys(vars(blank))
    for name in ("x", "y_eq", "y_ub", "z", "status"):
        value, shape = getattr(warm_start, name), (*members, *getattr(blank, name).shape)
        if np.shape(value) != shape:
            raise ValueError(
                f"warm_start.{name} has shape {np.shape(value)}, but this LP needs {shape}"
            )
        fields[name] = value if isinstance(value, jax.Array) else np.asarray(value)
    return Solution(**fields)


def batch_axes(request: Request) -> Request:
    """0 for each leaf of a batch's request that has a value for each member, and else `None`."""

    def axes(tree: Any, batched: bool) -> Any:
        return jax.tree.map(lambda _: 0 if batched else None, tree)

    smoothing, warm_start = request.smoothing, request.warm_start
    return axes(request, False)._replace(
        lp=request.lp.in_axes,
        smoothing=axes(smoothing, np.ndim(smoothing) > 0),
        warm_start=axes(warm_start, warm_start is not None and warm_start.status.ndim > 0),
    )


def scalar(name: str, value: Any, dtype: Any, zero_allowed: bool = True) -> Any:
    """A number that is not negative, as an array. A traced value can only be checked for shape."""
    if type(value) is (int if dtype is np.int32 else float) and 0 < value < 2**30:
        return np.asarray(value, dtype)  # the checks below take as long as a small solve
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


def _advice(not_an_lp: Any) -> str:
    if isinstance(not_an_lp, list | tuple) and not hasattr(not_an_lp, "lp"):
        return "to make one batch of several LPs, call solve_batch(jaxipm.stack(lps))"
    return CVXPY_ADVICE if is_cvxpy_problem(not_an_lp) else "for a Model, pass its .lp"


def _check_name(option: str, name: Any, names: Sequence[str]) -> None:
    if not isinstance(name, str) or name not in names:
        raise ValueError(f"unknown {option} {name!r}; choose one of {', '.join(names)}")
