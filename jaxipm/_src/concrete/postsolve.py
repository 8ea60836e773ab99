"""The record of a presolve, and the way back from the smaller problem to the original."""

from typing import NamedTuple

import numpy as np

from jaxipm._src.concrete.row_form import Claim, RowForm
from jaxipm._src.solution import Status


class Fix(NamedTuple):
    """These variables were given values and moved into the sides."""

    columns: np.ndarray


class Merge(NamedTuple):
    """Constraint `source` was `ratio` times `target`, and gave it the sides that were tighter."""

    source: int
    target: int
    ratio: float
    gave_low: bool
    gave_high: bool


class Record(NamedTuple):
    """What presolve did to `original`.

    Attributes:
        original: The problem before presolve.
        kept: Which constraints remain.
        x: The values of the variables that do not.
        steps: The reductions that duals must be carried back through, in the order made.
    """

    original: RowForm
    kept: np.ndarray
    x: np.ndarray
    steps: list[Fix | Merge]


def postsolve(record: Record, claim: Claim, c: np.ndarray) -> Claim:
    """The answer to the original problem with costs `c`, from that to the reduced one."""
    is_ray = claim.status == Status.UNBOUNDED
    x = np.zeros_like(record.x) if is_ray else record.x.copy()
    x[record.kept[: len(x)]] = claim.x
    duals = np.zeros(len(record.kept))
    if not is_ray:
        duals[record.kept] = claim.duals
        # A Farkas certificate is a dual solution for zero costs.
        _restore_duals(record, duals, np.zeros_like(c) if claim.status == Status.INFEASIBLE else c)
    return claim._replace(x=x, duals=duals)


def _restore_duals(record: Record, duals: np.ndarray, c: np.ndarray) -> None:
    """Undo the steps in place, keeping `c = z + Aᵀ y` on the variables that are back so far."""
    for step in reversed(record.steps):
        if isinstance(step, Fix):
            columns = step.columns
            duals[columns] = c[columns] - duals[len(c) :] @ record.original.A[:, columns]
        elif step.gave_low if duals[step.target] > 0 else step.gave_high:
            duals[step.source] = duals[step.target] / step.ratio
            duals[step.target] = 0.0
