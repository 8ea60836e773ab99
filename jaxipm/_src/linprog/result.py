"""Turn a `Solution` into the `OptimizeResult` that SciPy would return."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jaxipm._src.linprog.exactness import Primal, with_whole_numbers
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status, residuals_reached

# Scripts search the message for these opening words, which are SciPy's.
_MESSAGES = {
    Status.OPTIMAL: "Optimization terminated successfully.",
    Status.ITERATION_LIMIT: "Iteration limit reached.",
    Status.INFEASIBLE: "The problem is infeasible.",
    Status.UNBOUNDED: "The problem is unbounded.",
    Status.NUMERICAL_ERROR: "Numerical difficulties encountered: no verdict could be proved.",
}


def to_result(lp: LP, solution: Solution, always_has_point: bool, is_late: bool) -> OptimizeResult:
    """Without an optimum HiGHS gives `None` for each array, and SciPy's older methods a point."""
    status = Status(int(solution.status))
    if status == Status.INVALID_INPUT:  # the data is finite, but its sums overflow
        status = Status.NUMERICAL_ERROR
    success = status == Status.OPTIMAL
    x = fun = slack = con = None
    if success or always_has_point:
        x = np.zeros_like(lp.c) if status == Status.UNBOUNDED else solution.x
        x, slack, con = with_whole_numbers(lp, x) if success else Primal.of(lp, x)
        fun = float(lp.c @ x)
    message = _MESSAGES[status]
    if status == Status.ITERATION_LIMIT and is_late:
        message = "Time limit reached."

    sides: dict[str, Any] = dict.fromkeys(("ineqlin", "eqlin", "lower", "upper"), (None, None))
    if success:
        sides = {
            "ineqlin": (slack, solution.y_ub),
            "eqlin": (con, solution.y_eq),
            "lower": (x - lp.lower, np.maximum(solution.z, 0.0)),
            "upper": (lp.upper - x, np.minimum(solution.z, 0.0)),
        }
    result = OptimizeResult(
        x=x,
        slack=slack,
        con=con,
        **{name: OptimizeResult(residual=r, marginals=m) for name, (r, m) in sides.items()},
        fun=fun,
        status=int(status),
        success=success,
        message=message + residuals_reached(solution),
        nit=int(solution.iterations),
        crossover_nit=0,
    )
    if success:
        result.update(mip_node_count=0, mip_dual_bound=0.0, mip_gap=0.0)
    return result
