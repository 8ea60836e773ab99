"""Finds a feasible problem whose sides and bounds are within a tolerance of the given ones.

The engines take float64 data as exact, and price each violation in the gap. So a model that is
infeasible by 3e-8, as one with float32 marginals is, has no optimum until its sides are moved.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxipm._src.canonical import Form, to_form
from jaxipm._src.presolve.claim import to_claim
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status
from jaxipm._src.sparse import SparseMatrix

# The searches must tell apart violations that are this share of the tolerance.
_ACCURACY, _SMALLEST_TOL = 1e-3, 1e-13
# Sides widen by this share of the tolerance, which leaves the rest for the error of the search.
_WIDTH = 0.99


@np.errstate(over="ignore", invalid="ignore")
def feasible_neighbour(
    lp: LP, failed: Solution, tolerance: float, solve: Callable[..., Solution]
) -> LP | None:
    """`lp` with no side or bound moved by more than `tolerance`, if that is found to be feasible.

    `failed` is its solution, infeasible or with no verdict. `solve` takes `tol` and `vertex`.
    """
    form, duals = to_form(lp), to_claim(failed).duals
    low, high = form.low, form.high
    priced = np.where(duals > 0, low - tolerance, high + tolerance)[duals != 0]
    if failed.status == Status.INFEASIBLE and duals[duals != 0] @ priced > 0:
        return None  # the certificate holds for the widened sides too
    # Rows alone move if they can, so that `x` keeps to its bounds.
    for width in (0.0, _WIDTH * tolerance):
        search = _feasibility_problem(form.A, low - width, high + width, is_elastic=not width)
        found = solve(search, tol=max(_ACCURACY * tolerance, _SMALLEST_TOL), vertex=False)
        x = found.x[: len(form.c)]
        values = np.concatenate([x, form.A @ x])
        violation = np.maximum(low - values, values - high).max()
        if found.status != Status.INFEASIBLE and violation <= tolerance:
            return _moved(lp, form, values) if violation > 0 else None
    return None


def _feasibility_problem(matrix: Any, low: np.ndarray, high: np.ndarray, is_elastic: bool) -> LP:
    """Any `x` with `low ≤ [x; A x] ≤ high`, or if it `is_elastic` the least sum of violations."""
    A = SparseMatrix.of(matrix)
    m, n = A.shape
    # A variable for each finite side of a row.
    sides, rows = np.nonzero(np.isfinite([low[n:], high[n:]]) & is_elastic)
    added = np.ones(len(rows))
    parts = (A.values, 1 - 2 * sides), (A.rows, rows), (A.columns, n + np.arange(len(rows)))
    values, rows, columns = map(np.concatenate, parts)
    return LP(
        np.concatenate([np.zeros(n), added]),
        A_ub=SparseMatrix(values, rows, columns, (m, n + len(added))),
        b_lb=low[n:],
        b_ub=high[n:],
        lower=np.concatenate([low[:n], 0 * added]),
        upper=np.concatenate([high[:n], np.inf * added]),
    )


def _moved(lp: LP, form: Form, values: np.ndarray) -> LP:
    """The problem with each constraint moved just so far that these values meet it."""
    low, high, n = form.low, form.high, len(form.c)
    closed, first_inequality = low >= high, n + form.equalities
    low = np.where(closed, values, np.minimum(low, values))
    high = np.where(closed, values, np.maximum(high, values))
    fields = {"lower": low[:n], "upper": high[:n]}
    if lp.A_eq is not None:
        fields.update(b_eq=low[n:first_inequality])
    if lp.A_ub is not None:
        fields.update(b_lb=low[first_inequality:], b_ub=high[first_inequality:])
    return lp.replace(**fields)
