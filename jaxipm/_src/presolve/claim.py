"""An answer as presolve sees it, which treats rows and variables alike."""

from typing import NamedTuple

import numpy as np

from jaxipm._src import canonical
from jaxipm._src.problem import LP, block_rows, sense_of
from jaxipm._src.solution import Solution, Status


class Claim(NamedTuple):
    """An unchecked answer to a `Form`. `duals` is `[z; y]`, one for each constraint.

    Those are numbered as in `Form.low`: variable `j` is `j`, and row `i` is `n + i`.
    """

    status: Status
    x: np.ndarray
    duals: np.ndarray


def to_claim(solution: Solution) -> Claim:
    """That of a minimisation, or any certificate of infeasibility."""
    duals = np.concatenate([solution.z, solution.y_eq, solution.y_ub])
    return Claim(Status(int(solution.status)), solution.x, duals)


def to_solution(lp: LP, claim: Claim, iterations: int = 0) -> Solution:
    """An answer to `to_form(lp)` in the terms of `lp`, with its residuals still to compute."""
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
