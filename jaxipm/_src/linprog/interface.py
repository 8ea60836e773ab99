"""`linprog` itself."""

import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from jaxipm._src.linprog.arrays import read_problem, read_vector
from jaxipm._src.linprog.options import LEGACY_METHODS, read_method, read_options
from jaxipm._src.linprog.result import to_result
from jaxipm._src.presolve import solve_on_host


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
) -> OptimizeResult:
    """Minimise `c·x` subject to `A_ub x ≤ b_ub`, `A_eq x = b_eq` and `bounds`, as SciPy does.

    It replaces `scipy.optimize.linprog`, and like HiGHS it returns a vertex. It computes in float64
    on the CPU, whatever `jax_enable_x64` says, and keeps sparse matrices sparse. It needs untraced
    data: under `jit`, `vmap` or `grad`, use `solve`.

    Args:
        c: Costs, `(n,)`.
        A_ub: Inequality rows, dense or sparse.
        b_ub: Their upper sides. `inf` switches a row off.
        A_eq: Equality rows, dense or sparse.
        b_eq: Their right-hand sides.
        bounds: One `(min, max)` pair for all variables, or one for each. `None` in a pair is no
            bound.
        method: Each of SciPy's names runs jaxipm's `auto`. The names of `solve` run that method.
        callback: Must be `None`, as for HiGHS.
        options: `maxiter`, `time_limit`, `disp`, `presolve`, `tol` and HiGHS's three tolerances
            take effect. SciPy's other options are accepted and do nothing.
        x0: Checked, but not used.
        integrality: Must be `None` or all zero.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `status`, `success`, `message`, `nit`, `slack` and
        `con`, and with `ineqlin`, `eqlin`, `lower` and `upper`, each of which has a `residual` and
        `marginals`. Without an optimum, `fun` and the arrays are `None`.

    Raises:
        ValueError: If a shape is wrong, a value is not finite, or the method is unknown.
        TypeError: If an array does not hold numbers.
        NotImplementedError: If there are integer variables or a callback.

    Example:
        >>> linprog([-1, -2], A_ub=[[1, 1]], b_ub=[4], bounds=(0, 3)).x
        array([1., 3.])
    """
    method = read_method(method)
    if integrality is not None and np.any(integrality):
        raise NotImplementedError(
            "jaxipm has no integer variables, so integrality must be None or all zero. "
            "Leave it out to solve the relaxation, or use scipy.optimize.milp."
        )
    lp = read_problem(c, A_ub, b_ub, A_eq, b_eq, bounds)
    if x0 is not None:
        read_vector("x0", x0, len(lp.c), "entry of c")
        if method != "revised simplex":
            warnings.warn("x0 is not used by this method.", OptimizeWarning, stacklevel=2)
    if callback is not None:
        raise NotImplementedError(
            "jaxipm.linprog does not support the callback interface. To follow the iterations, "
            "use jaxipm.solve(lp, trace=True), or jaxipm.init and jaxipm.step."
        )
    options = options or {}
    keywords = read_options(method, options)
    deadline = time.monotonic() + keywords["time_limit"]
    solution = solve_on_host(lp, vertex=True, **keywords)
    result = to_result(lp, solution, method in LEGACY_METHODS, is_late=time.monotonic() >= deadline)
    if options.get("disp"):
        print(f"{result.message}\nObjective: {float(solution.objective)}\nIterations: {result.nit}")
    return result
