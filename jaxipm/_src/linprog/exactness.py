"""Clear away the rounding that a simplex method would not leave.

Scripts written for HiGHS rely on `x.astype(int)`, `slack == 0` and `slack >= 0`.
"""

import dataclasses

import numpy as np

from jaxipm._src.core.verify import recheck
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution

# The error of a computed vertex, relative to the terms that it came from.
_NOISE = 1e-13


def with_whole_numbers(lp: LP, solution: Solution, tol: float) -> Solution:
    """Round the entries of an optimum that are whole but for noise, if that costs no accuracy."""
    x, whole = solution.x, np.round(solution.x) + 0.0
    rounded = np.where(np.abs(x - whole) <= _NOISE * np.abs(x).max(), whole, x)
    if not solution.success or np.array_equal(rounded, x):
        return solution
    candidate = recheck(lp, dataclasses.replace(solution, x=rounded), tol)
    no_worse = candidate.primal_residual <= max(solution.primal_residual, _NOISE)
    return candidate if candidate.success and no_worse else solution


def slacks(A: np.ndarray, b: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`b - A x`, and exactly zero for the rows that are active."""
    slack = b - A @ x
    return np.where(np.abs(slack) <= _NOISE * (np.abs(A) @ np.abs(x)), 0.0, slack)
