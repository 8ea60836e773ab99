"""The shapes in which problems reach an engine. The JAX one compiles once for each."""

from typing import Any, NamedTuple

import numpy as np

from jaxipm._src.canonical import Form
from jaxipm._src.problem import LP
from jaxipm._src.sparse import SparseMatrix

SMALLEST_SIDE = 64
LARGEST_SQUARE = 128
# Beyond this, padding would cost a loop over one shape more than it saves a loop over many.
MOST_PADDED_ENTRIES = 2**19


class Shaped(NamedTuple):
    """An LP to solve, and where each constraint of its `Form` lies in `[z; y_eq; y_ub]`."""

    lp: LP
    positions: np.ndarray


def padded_shape(m: int, n: int) -> tuple[int, int] | None:
    """The shape that an `m × n` problem shares with others, or `None` if it is too large."""
    rows, columns = (max(SMALLEST_SIDE, 1 << (size - 1).bit_length()) for size in (m, n))
    if max(rows, columns) <= LARGEST_SQUARE:
        rows = columns = max(rows, columns)
    return (rows, columns) if rows * columns <= MOST_PADDED_ENTRIES else None


def shape_for_solve(form: Form, may_pad: bool = True) -> Shaped:
    """Pad a small problem to a shared shape, or give a problem the leanest of its own."""
    shape = padded_shape(*form.A.shape) if may_pad else None
    return _lean(form) if shape is None else _padded(form, *shape)


def _padded(form: Form, rows: int, columns: int) -> Shaped:
    """Add free zero rows and variables fixed at zero. The fields present are always the same."""
    m, n = form.A.shape
    c, A = np.zeros(columns), np.zeros((rows, columns))
    c[:n], A[:m, :n] = form.c, form.A.toarray()
    low, high = np.zeros((2, columns + rows))
    low[columns:], high[columns:] = -np.inf, np.inf
    positions = np.concatenate([np.arange(n), columns + np.arange(m)])
    low[positions], high[positions] = form.low, form.high
    (lower, b_lb), (upper, b_ub) = np.split(low, [columns]), np.split(high, [columns])
    lp = LP(c, A_ub=A, b_lb=b_lb, b_ub=b_ub, lower=lower, upper=upper, offset=form.offset)
    return Shaped(lp, positions)


def _lean(form: Form) -> Shaped:
    """Leave out each field that says nothing, so that it costs nothing."""
    n = len(form.c)
    low, high = form.low[n:], form.high[n:]
    equal = low == high
    fields: dict[str, Any] = {"lower": _if_any(form.low[:n]), "upper": _if_any(form.high[:n])}
    if equal.any():
        fields.update(A_eq=_rows(form.A, equal), b_eq=low[equal])
    if not equal.all():
        fields.update(A_ub=_rows(form.A, ~equal), b_lb=_if_any(low[~equal]), b_ub=high[~equal])
    row_positions = np.argsort(np.argsort(~equal, kind="stable"))
    positions = np.concatenate([np.arange(n), n + row_positions])
    return Shaped(LP(form.c, offset=form.offset, **fields), positions)


def _rows(A: Any, chosen: np.ndarray) -> SparseMatrix:
    lengths = np.diff(A.indptr)
    entries, count = np.repeat(chosen, lengths), int(chosen.sum())
    rows = np.repeat(np.arange(count), lengths[chosen])
    return SparseMatrix(A.data[entries], rows, A.indices[entries], (count, A.shape[1]))


def _if_any(side: np.ndarray) -> np.ndarray | None:
    return side if np.isfinite(side).any() else None
