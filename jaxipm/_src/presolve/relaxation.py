"""Finds a feasible problem whose sides and bounds are within a tolerance of the given ones.

The engines take float64 data as exact, and price each violation in the gap. So a model that is
infeasible by 3e-8, as one with float32 marginals is, has no optimum until its sides are moved.
"""

from collections.abc import Callable

import numpy as np

from jaxipm._src.presolve.row_form import Claim, RowForm, is_ordinary, to_claim, to_row_form
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status

# The searches must tell apart violations that are this share of the tolerance.
_ACCURACY = 1e-3
_SMALLEST_TOL = 1e-13
# Widened sides leave this share of the tolerance for the error of the search.
_MARGIN = 0.01


def feasible_neighbour(
    lp: LP, failed: Solution, reach: float, solve: Callable[..., Claim]
) -> LP | None:
    """`lp` with no side or bound moved by more than `reach`, if that is found to be feasible.

    Args:
        lp: A problem that is infeasible, or has no verdict.
        failed: Its solution.
        reach: The tolerance, which is absolute.
        solve: From a `RowForm`, `tol` and `vertex` to a claim.
    """
    form = to_row_form(lp)
    widened = form._replace(low=form.low - reach, high=form.high + reach)
    if not is_ordinary(widened):
        return None
    if failed.status == Status.INFEASIBLE and _proves_infeasible(widened, to_claim(failed).duals):
        return None
    # Rows alone move if they can, so that `x` keeps to its bounds.
    searches = [_elastic] if is_ordinary(form) else []
    for search in (*searches, _widened):
        problem = search(form, reach)
        claim = solve(problem, tol=max(_ACCURACY * reach, _SMALLEST_TOL), vertex=False)
        x = claim.x[: len(form.c)]
        values = np.concatenate([x, form.A @ x])
        violation = np.maximum(form.low - values, values - form.high).max()
        if claim.status != Status.INFEASIBLE and violation <= reach:
            return _moved(lp, form, values) if violation > 0 else None
    return None


def _proves_infeasible(form: RowForm, duals: np.ndarray) -> bool:
    """Whether a Farkas certificate for other sides holds for these too."""
    used = duals != 0
    return bool(duals[used] @ np.where(duals > 0, form.low, form.high)[used] > 0)


def _elastic(form: RowForm, _: float) -> RowForm:
    """The least sum of violations of the rows, each of which gets a variable for each side."""
    import scipy.sparse

    m, n = form.A.shape
    identity = scipy.sparse.eye_array(m, format="csc")
    below, above = (np.flatnonzero(np.isfinite(side[n:])) for side in (form.low, form.high))
    A = scipy.sparse.hstack([form.A, identity[:, below], -identity[:, above]], format="csr")
    added = np.ones(A.shape[1] - n)
    low, high = np.insert(form.low, n, 0 * added), np.insert(form.high, n, np.inf * added)
    return RowForm(np.concatenate([np.zeros(n), added]), A, low, high, 0.0)


def _widened(form: RowForm, reach: float) -> RowForm:
    """Any point within reach of all sides and bounds."""
    width = (1 - _MARGIN) * reach
    return RowForm(np.zeros_like(form.c), form.A, form.low - width, form.high + width, 0.0)


def _moved(lp: LP, form: RowForm, values: np.ndarray) -> LP:
    """The problem with each constraint moved just so far that these values meet it."""
    closed = form.low >= form.high
    low = np.where(closed, values, np.minimum(form.low, values))
    high = np.where(closed, values, np.maximum(form.high, values))
    n = len(form.c)
    first_inequality = n + (0 if lp.A_eq is None else lp.A_eq.shape[0])
    fields = {"lower": low[:n], "upper": high[:n]}
    if lp.A_eq is not None:
        fields.update(b_eq=low[n:first_inequality])
    if lp.A_ub is not None:
        fields.update(b_lb=low[first_inequality:], b_ub=high[first_inequality:])
    return lp.replace(**fields)
