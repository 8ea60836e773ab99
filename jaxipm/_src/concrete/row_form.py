"""The NumPy form of a problem and its answer, in which rows and variables are treated alike."""

from typing import NamedTuple

import numpy as np

from jaxipm._src.core.form import to_form
from jaxipm._src.core.matrix import Dense
from jaxipm._src.problem import INFINITE_BOUND, LP
from jaxipm._src.solution import Solution, Status


class RowForm(NamedTuple):
    """Minimise `c·x + offset` subject to `low ≤ [x; A x] ≤ high`.

    An index into `low` and `high` is called a constraint: variable `j` is `j`, row `i` is `n + i`.
    """

    c: np.ndarray
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray
    offset: float


class Claim(NamedTuple):
    """An unchecked answer to a `RowForm`. `duals` is `[z; y]`, one for each constraint."""

    status: Status
    x: np.ndarray
    duals: np.ndarray


def to_row_form(lp: LP) -> RowForm:
    """The rows of `A_eq` come first."""
    form = to_form(lp, xp=np)
    low = np.concatenate([form.lower, form.row_lower])
    high = np.concatenate([form.upper, form.row_upper])
    assert isinstance(form.A, Dense)
    return RowForm(form.c, np.asarray(form.A.entries), low, high, float(form.offset))


def to_solution(lp: LP, claim: Claim, iterations: int = 0) -> Solution:
    """An answer to `to_row_form(lp)` in the terms of `lp`, with its residuals still to compute."""
    sense = -1.0 if lp.maximize else 1.0
    x, duals = claim.x, claim.duals
    if claim.status == Status.INFEASIBLE:
        duals, objective = _unit(duals), sense * np.inf
    elif claim.status == Status.UNBOUNDED:
        x, objective = _unit(x), -sense * np.inf
    elif claim.status == Status.INVALID_INPUT:
        objective = np.nan
    else:
        duals, objective = sense * duals, np.asarray(lp.c) @ x + float(lp.offset)
    m_eq = 0 if lp.A_eq is None else len(lp.A_eq)
    z, y_eq, y_ub = np.split(duals + 0.0, [len(x), len(x) + m_eq])
    return Solution(
        x=x + 0.0,  # no negative zeros
        objective=np.asarray(objective, float),
        status=np.asarray(claim.status, np.int32),
        y_eq=y_eq,
        y_ub=y_ub,
        z=z,
        iterations=np.asarray(iterations, np.int32),
        primal_residual=np.asarray(np.inf),
        dual_residual=np.asarray(np.inf),
        gap=np.asarray(np.inf),
    )


def is_ordinary(form: RowForm) -> bool:
    """Whether the data is valid, no bounds cross, and `solve` would see every finite side."""
    sides = np.abs(np.concatenate([form.low[form.low != -np.inf], form.high[form.high != np.inf]]))
    return bool(
        (form.low <= form.high).all()
        and (sides < INFINITE_BOUND).all()
        and all(np.isfinite(data).all() for data in (form.c, form.A, form.offset))
    )


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.abs(vector).max() or 1.0)
