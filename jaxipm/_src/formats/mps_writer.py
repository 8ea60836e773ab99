"""A `Model` as the lines of an MPS file that reads back to the same bits."""

import dataclasses
import decimal
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxipm._src.formats.draft import open_ended
from jaxipm._src.formats.errors import quote
from jaxipm._src.formats.model import Model
from jaxipm._src.formats.numbers import FIXED_NUMBER_WIDTH, range_end, spell
from jaxipm._src.problem import NO_BOUND
from jaxipm._src.sparse import to_scipy

_FIXED_NAME_WIDTH = 8
# Other readers drop an N row, so a row with no finite side is an L row with this one.
_FREE_SIDE = 1e30
_WIDTH_DIGITS = decimal.Context(prec=20)


class _Card(NamedTuple):
    """A data line."""

    kind: str
    name: str
    target: str = ""
    number: str = ""


@dataclasses.dataclass(frozen=True)
class _Row:
    name: str
    kind: str
    side: float
    width: str = ""


def mps_lines(model: Model) -> Iterator[str]:
    """Yields free MPS, laid out so that it is fixed MPS too wherever the fields fit."""
    for item in _contents(model):
        if isinstance(item, _Card):
            item = f" {item.kind:2} {item.name:8}  {item.target:8}  {item.number}".rstrip()
        yield item + "\n"


def fits_fixed_layout(model: Model) -> bool:
    """Whether every name and number fits its card columns, so that names may hold spaces."""
    return all(
        max(len(item.name), len(item.target)) <= _FIXED_NAME_WIDTH
        and len(item.number) <= FIXED_NUMBER_WIDTH
        for item in _contents(model)
        if isinstance(item, _Card)
    )


def _contents(model: Model) -> Iterator[str | _Card]:
    rows = list(_rows(model))
    yield f"NAME          {model.name}".rstrip()
    if model.lp.maximize:
        yield from ("OBJSENSE", "    MAX")
    yield "ROWS"
    yield _Card("N", model.objective_name)
    yield from (_Card(row.kind, row.name) for row in rows)
    yield "COLUMNS"
    yield from _entries(model)
    yield "RHS"
    if offset := float(model.lp.offset):
        yield _Card("", "RHS", model.objective_name, spell(-offset))
    yield from (_Card("", "RHS", row.name, spell(row.side)) for row in rows if row.side)
    if ranges := [_Card("", "RNG", row.name, row.width) for row in rows if row.width]:
        yield "RANGES"
        yield from ranges
    if bounds := list(_bounds(model)):
        yield "BOUNDS"
        yield from bounds
    yield "ENDATA"


def _limits(model: Model, field: str, size: int) -> list[float]:
    """A bound or a side, with one entry for each row or column."""
    absent, value = NO_BOUND[field], getattr(model.lp, field)
    limits = _floats(absent if value is None else value, size)
    return open_ended(limits, 1 if absent > 0 else -1).tolist()


def _floats(value: Any, size: int) -> np.ndarray:
    return np.broadcast_to(np.asarray(value, dtype=np.float64), size)


def _rows(model: Model) -> Iterator[_Row]:
    lp = model.lp
    m_eq = 0 if lp.A_eq is None else lp.A_eq.shape[0]
    if m_eq:
        for name, side in zip(model.row_names, _floats(lp.b_eq, m_eq).tolist(), strict=False):
            yield _Row(name, "E", side)
    names = model.row_names[m_eq:]
    sides = (_limits(model, field, len(names)) for field in ("b_lb", "b_ub"))
    for name, lower, upper in zip(names, *sides, strict=True):
        if lower > upper:
            raise ValueError(
                f"row {quote(name)} has b_lb = {lower} above b_ub = {upper}, "
                "which one row of MPS cannot say; split it into two rows"
            )
        if lower == -math.inf:
            yield _Row(name, "L", min(upper, _FREE_SIDE))
        elif upper == math.inf:
            yield _Row(name, "G", lower)
        elif abs(lower) < abs(upper):  # From the smaller side, the sum cannot cancel.
            yield _Row(name, "G", lower, _width(lower, upper, +1))
        else:
            yield _Row(name, "L", upper, _width(upper, lower, -1))


def _width(side: float, end: float, direction: int) -> str:
    """A range that leads from `side` to exactly `end`."""

    def width_to(target: decimal.Decimal) -> str:
        difference = _WIDTH_DIGITS.subtract(target, decimal.Decimal(repr(side)))
        width = _WIDTH_DIGITS.normalize(difference.copy_abs())
        return min(f"{width:f}", f"{width:e}", key=len)

    # The shortest spelling of `end` gives the tidiest width, but may lie on a rounding boundary.
    tidy = width_to(decimal.Decimal(repr(end)))
    return tidy if range_end(side, tidy, direction) == end else width_to(decimal.Decimal(end))


def _entries(model: Model) -> Iterator[_Card]:
    import scipy.sparse  # Reading does without it.

    lp = model.lp
    blocks = [to_scipy(block) for block in (lp.c[None], lp.A_eq, lp.A_ub) if block is not None]
    matrix = scipy.sparse.vstack(blocks, format="csr").tocsc()
    matrix.eliminate_zeros()
    row_names = (model.objective_name, *model.row_names)
    spans = itertools.pairwise(matrix.indptr.tolist())
    for name, (start, end) in zip(model.column_names, spans, strict=True):
        rows, values = matrix.indices[start:end].tolist(), matrix.data[start:end].tolist()
        # A column exists only through its entries, so an empty one gets a zero cost.
        for row, value in zip(rows or [0], values or [0.0], strict=True):
            yield _Card("", name, row_names[row], spell(value))


def _bounds(model: Model) -> Iterator[_Card]:
    bounds = (_limits(model, field, len(model.column_names)) for field in ("lower", "upper"))
    for name, lower, upper in zip(model.column_names, *bounds, strict=True):
        if lower == upper:
            yield _Card("FX", "BND", name, spell(lower))
            continue
        if lower == -math.inf:
            yield _Card("FR" if upper == math.inf else "MI", "BND", name)
        if upper < math.inf:
            yield _Card("UP", "BND", name, spell(upper))
        # Readers disagree on the lower bound that a negative UP implies, so state it.
        if lower > -math.inf and (lower != 0 or upper < 0):
            yield _Card("LO", "BND", name, spell(lower))
