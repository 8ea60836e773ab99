"""The NumPy form of a problem and its answer, in which rows and variables are treated alike."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxipm._src.canonical import to_form
from jaxipm._src.problem import INFINITE_BOUND, LP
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


class Lines:
    """The rows of a CSR array or the columns of a CSC one, for loops in Python."""

    def __init__(self, matrix: Any) -> None:
        self._starts, self._indices = matrix.indptr.data, matrix.indices.data
        self._entries = matrix.data.data

    def __getitem__(self, line: int) -> Iterator[tuple[int, float]]:
        part = slice(self._starts[line], self._starts[line + 1])
        return zip(self._indices[part], self._entries[part], strict=True)


class Claim(NamedTuple):
    """An unchecked answer to a `RowForm`. `duals` is `[z; y]`, one for each constraint."""

    status: Status
    x: np.ndarray
    duals: np.ndarray


def to_row_form(lp: LP) -> RowForm:
    """The rows of `A_eq` come first."""
    form = to_form(lp)
    A = stacked_csr([form.A], len(form.c)) if isinstance(form.A, np.ndarray) else form.A
    return RowForm(form.c, A, *form.bounds, float(form.offset))


def to_claim(solution: Solution) -> Claim:
    """That of a minimisation, or any certificate of infeasibility."""
    duals = np.concatenate([solution.z, solution.y_eq, solution.y_ub])
    return Claim(Status(int(solution.status)), solution.x, duals)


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
    m_eq = 0 if lp.A_eq is None else lp.A_eq.shape[0]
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
    """Whether no bounds cross, and no number is NaN or so large that it could read as infinite."""
    sides = form.low[form.low != -np.inf], form.high[form.high != np.inf]
    sizes = np.abs(np.concatenate([*sides, form.c, form.A.data]))
    return bool(
        (form.low <= form.high).all()
        and (sizes < INFINITE_BOUND).all()
        and np.isfinite(form.offset)
    )


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.abs(vector).max() or 1.0)
