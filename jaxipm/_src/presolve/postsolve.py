"""The record of a presolve, and the way back from the smaller problem to the original."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxipm._src.presolve.row_form import Claim, Lines, RowForm
from jaxipm._src.solution import Status

# Along a chain of forcing rows the duals may grow until rounding swamps the costs. Past this many
# times the largest cost, a dual gets a margin, so that an active bound takes up its error.
_HUGE, _MARGIN = 1e7, 1 + 1e-6


class Fix(NamedTuple):
    """This variable was given a value and moved into the sides."""

    column: int


class Merge(NamedTuple):
    """Constraint `source` was `ratio` times `target`, and gave it the sides that were tighter.

    It `closes` the target if one of those met the opposite side that the target had.
    """

    source: int
    target: int
    ratio: float
    gave_low: bool
    gave_high: bool
    closes: bool


class Force(NamedTuple):
    """Constraint `row` held the variables of its `support` at their bounds.

    Its dual has this `sign`, unless it is an equality.
    """

    row: int
    support: list[tuple[int, float]]
    sign: int
    is_equality: bool


class Record(NamedTuple):
    """What presolve did to `original`.

    Attributes:
        original: The problem before presolve.
        columns: Its matrix, by columns.
        kept: Which constraints remain.
        x: The values of the variables that do not.
        steps: The reductions that duals must be carried back through, in the order made.
    """

    original: RowForm
    columns: Lines
    kept: np.ndarray
    x: np.ndarray
    steps: list[Fix | Force | Merge]


def postsolve(record: Record, claim: Claim, c: np.ndarray) -> Claim:
    """The answer to the original problem with costs `c`, from that to the reduced one."""
    is_ray = claim.status == Status.UNBOUNDED
    x = np.zeros_like(record.x) if is_ray else record.x.copy()
    x[record.kept[: len(x)]] = claim.x
    duals = np.zeros(len(record.kept))
    if not is_ray:
        duals[record.kept] = claim.duals
        # A Farkas certificate is a dual solution for zero costs.
        costs = np.zeros_like(c) if claim.status == Status.INFEASIBLE else c
        _restore_duals(record, duals.data, costs.tolist(), _HUGE * np.abs(costs).max() or math.inf)
    return claim._replace(x=x, duals=duals)


def _restore_duals(record: Record, duals: Any, c: list[float], huge: float) -> None:
    """Undo the steps in place, keeping `c = z + Aᵀ y` on the variables that are back so far."""
    y = duals[len(c) :]
    for step in reversed(record.steps):
        if isinstance(step, Fix):
            priced = sum(y[row] * entry for row, entry in record.columns[step.column])
            duals[step.column] = c[step.column] - priced
        elif isinstance(step, Force):
            _price_forcing_row(step, duals, huge)
        elif step.gave_low if duals[step.target] > 0 else step.gave_high:
            taken = duals[step.target]
            if step.closes and abs(taken) > huge:
                taken *= _MARGIN
            duals[step.source] = taken / step.ratio
            duals[step.target] -= taken


def _price_forcing_row(step: Force, duals: Any, huge: float) -> None:
    """The ratio test: the least dual that gives each reduced cost the sign of its bound."""
    ratios = [step.sign * duals[column] / entry for column, entry in step.support]
    size = max(ratios)
    if size <= 0 and not step.is_equality:
        return
    if size * max(abs(entry) for _, entry in step.support) > huge:
        size *= _MARGIN
    duals[step.row] = step.sign * size
    for (column, entry), ratio in zip(step.support, ratios, strict=True):
        duals[column] = step.sign * entry * (ratio - size)
