"""The form that presolve works on, in which rows and variables are treated alike."""

from typing import Any, NamedTuple

import numpy as np

from jaxipm._src import canonical
from jaxipm._src.problem import LP, block_rows, sense_of
from jaxipm._src.solution import Solution, Status
from jaxipm._src.sparse import stacked_csr


class RowForm(NamedTuple):
    """Minimise `c·x + offset` subject to `low ≤ [x; A x] ≤ high`.

    An index into `low` and `high` is called a constraint: variable `j` is `j`, row `i` is `n + i`.
    `A` is a CSR array of SciPy, with sorted indices and no zeros or repeats.
    """

    c: np.ndarray
    A: Any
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
    form = canonical.to_form(lp)
    A = stacked_csr([form.A], len(form.c)) if isinstance(form.A, np.ndarray) else form.A
    return RowForm(form.c, A, *form.bounds, float(form.offset))


def to_claim(solution: Solution) -> Claim:
    """That of a minimisation, or any certificate of infeasibility."""
    duals = np.concatenate([solution.z, solution.y_eq, solution.y_ub])
    return Claim(Status(int(solution.status)), solution.x, duals)


def to_solution(lp: LP, claim: Claim, iterations: int = 0) -> Solution:
    """An answer to `to_row_form(lp)` in the terms of `lp`, with its residuals still to compute."""
    (status, x, duals), sense = claim, sense_of(lp)
    if status == Status.INFEASIBLE:
        duals, objective = duals / (np.abs(duals).max() or 1.0), np.inf
    elif status == Status.UNBOUNDED:
        x, objective = x / (np.abs(x).max() or 1.0), -np.inf
    elif status == Status.INVALID_INPUT:
        objective = np.nan
    else:
        objective = sense * (np.dot(lp.c, x) + lp.offset)
    z, y = np.split(duals + 0.0, [len(x)])  # no negative zeros
    found = np.int32(status), canonical.Answer(x + 0.0, y, z), np.float64(objective)
    unknown = np.full(3, np.inf)
    return canonical.to_solution(sense, block_rows(lp)[0], *found, unknown, np.int32(iterations))
