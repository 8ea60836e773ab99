"""Clear away the rounding that a simplex method would not leave.

Scripts written for HiGHS rely on `x.astype(int)`, `slack == 0` and `slack >= 0`.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxipm._src.problem import LP
from jaxipm._src.sparse import SparseMatrix

# The error of a computed vertex, relative to the terms that it came from.
_NOISE = 1e-13


class Primal(NamedTuple):
    """A point, with `b - A x` for both blocks: exactly zero for the rows that are active."""

    x: np.ndarray
    slack: np.ndarray
    con: np.ndarray

    @classmethod
    def of(cls, lp: LP, x: np.ndarray) -> "Primal":
        return cls(x, _slacks(lp.A_ub, lp.b_ub, x), _slacks(lp.A_eq, lp.b_eq, x))


def with_whole_numbers(lp: LP, x: np.ndarray) -> Primal:
    """Round the entries of an optimum that are whole but for noise, if that costs no accuracy."""
    whole, sizes = np.rint(x) + 0.0, np.abs(x)
    allowed = (
        (np.abs(x - whole) <= _NOISE * sizes.max()) & (lp.lower <= whole) & (whole <= lp.upper)
    )
    point = Primal.of(lp, x)
    if not (allowed & (x != whole)).any():
        return point
    rounded = Primal.of(lp, np.where(allowed, whole, x))
    # No row may be violated more than it was, but for the noise of its side.
    floor, prices = min(1.0, sizes.max()), np.abs(lp.c)
    limit = _NOISE * (floor + np.abs(np.concatenate([lp.b_ub, lp.b_eq])))
    before, after = (np.concatenate([-each.slack, np.abs(each.con)]) for each in (point, rounded))
    cost_limit = _NOISE * (prices @ sizes + floor * min(1.0, prices.max()))
    keeps_cost = abs(lp.c @ (rounded.x - x)) <= cost_limit
    return rounded if keeps_cost and (after <= np.maximum(before, limit)).all() else point


def _slacks(A: Any, b: np.ndarray, x: np.ndarray) -> np.ndarray:
    if not len(b):
        return np.zeros(0)
    if isinstance(A, SparseMatrix):
        products = A.values * x[A.columns]
        activity, terms = (np.bincount(A.rows, each, len(b)) for each in (products, abs(products)))
    else:
        activity, terms = A @ x, np.abs(A) @ np.abs(x)
    slack = b - activity
    return np.where(np.abs(slack) <= _NOISE * terms, 0.0, slack)
