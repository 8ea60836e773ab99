"""One batch from LPs of different sizes."""

from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxipm._src.problem import LP, NO_BOUND, batch_size
from jaxipm._src.sparse import SparseMatrix


def stack(lps: Iterable[LP]) -> LP:
    """One batch from single LPs, padding those with fewer rows or columns.

    No answer changes, with `smoothing` either. Each member's own entries come first. Added columns
    are fixed at 0, added equalities read `0 = 0`, and added inequalities have no bound. It works
    under `jit` and `grad`.

    A matrix that is the same object in all members stays shared. One that is a `SparseMatrix` in
    any member is sparse in the batch, on the union of the members' patterns.

    Example:
        >>> small, large = LP([1, 2], A_eq=[[1, 1]], b_eq=1), LP([3, 2, -1], upper=5)
        >>> print(solve_batch(stack([small, large])).x)
        [[1. 0. 0.]
         [0. 0. 5.]]

    Raises:
        ValueError: If there are no LPs, one is a batch, or some minimise and others maximise.
    """
    members = _checked(lps)
    widths = [len(lp.c) for lp in members]

    def vectors(name: str, lengths: list[int], padding: float) -> Any:
        parts = [getattr(lp, name) for lp in members]
        return _vectors(parts, lengths, NO_BOUND.get(name, 0.0), padding)

    fields = {name: vectors(name, widths, 0.0) for name in ("c", "lower", "upper")}
    for matrix, sides in (("A_eq", ["b_eq"]), ("A_ub", ["b_ub", "b_lb"])):
        blocks = [getattr(lp, matrix) for lp in members]
        heights = [0 if A is None else A.shape[0] for A in blocks]
        fields[matrix] = _matrices(blocks, (max(heights), max(widths)))
        fields |= {side: vectors(side, heights, NO_BOUND.get(side, 0.0)) for side in sides}
    offsets = [lp.offset for lp in members]
    return LP(**fields, offset=_numpy_for(offsets).stack(offsets), maximize=members[0].maximize)


def _checked(lps: Iterable[LP]) -> list[LP]:
    if isinstance(lps, LP):
        raise TypeError("stack takes a list of LPs, not one LP")
    members = list(lps)
    if not members:
        raise ValueError("stack needs at least one LP")
    for i, lp in enumerate(members):
        if not isinstance(lp, LP):
            kind = f"{type(lp).__module__}.{type(lp).__name__}"
            raise TypeError(f"member {i} is a {kind}, not a jaxipm.LP; for a Model, pass its .lp")
        if batch_size(lp) is not None:
            raise ValueError(f"member {i} is a batch already; to join batches, use stack([*a, *b])")
        if lp.maximize != members[0].maximize:
            raise ValueError(
                f"members 0 and {i} differ in maximize, and a batch has one sense: "
                "negate c and offset of some, or stack each sense apart"
            )
    return members


def _numpy_for(arrays: Sequence[Any]) -> ModuleType:
    """NumPy unless some array is traced, since JAX would round, and compile for each shape."""
    return jnp if any(isinstance(array, jax.core.Tracer) for array in arrays) else np


def _float_type(arrays: Sequence[Any]) -> np.dtype:
    """Padding must not widen float32 data, whose type earns it an allowance for its rounding."""
    dtypes = [array.dtype for array in arrays if array is not None]
    return _numpy_for(arrays).result_type(np.float32, *dtypes)


def _vectors(parts: list[Any], lengths: list[int], absent: float, padding: float) -> Any:
    longest, xp, dtype = max(lengths), _numpy_for(parts), _float_type(parts)
    if all(part is None for part in parts) and (absent == padding or min(lengths) == longest):
        return None

    def padded(part: Any, length: int) -> Any:
        own = xp.broadcast_to(xp.asarray(absent if part is None else part, dtype), length)
        return xp.concatenate([own, np.full(longest - length, padding, dtype)])

    return xp.stack([*map(padded, parts, lengths)])


def _matrices(blocks: list[Any], shape: tuple[int, int]) -> Any:
    if all(A is blocks[0] for A in blocks):
        return blocks[0]
    if any(isinstance(A, SparseMatrix) for A in blocks):
        return _on_one_pattern(blocks, shape)
    xp, dtype = _numpy_for(blocks), _float_type(blocks)

    def padded(A: Any) -> Any:
        A = xp.asarray(np.zeros((0, 0)) if A is None else A, dtype)
        return xp.pad(A, [(0, full - own) for full, own in zip(shape, A.shape, strict=True)])

    return xp.stack([*map(padded, blocks)])


def _on_one_pattern(blocks: list[Any], shape: tuple[int, int]) -> SparseMatrix:
    values, rows, columns = zip(*map(_entries, blocks), strict=True)
    places = np.ravel_multi_index((np.concatenate(rows), np.concatenate(columns)), shape)
    union, slots = np.unique(places, return_inverse=True)
    owners = np.repeat(np.arange(len(blocks)), [*map(len, rows)])
    xp = _numpy_for(values)
    stacked = xp.zeros((len(blocks), len(union)), _float_type(values))
    if xp is np:
        np.add.at(stacked, (owners, slots), np.concatenate(values))
    else:
        stacked = stacked.at[owners, slots].add(jnp.concatenate(values))
    return SparseMatrix(stacked, union // shape[1], union % shape[1], shape)


def _entries(A: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Values, rows and columns. Any entry of a traced dense matrix may be other than zero."""
    if isinstance(A, SparseMatrix):
        return A.values, A.rows, A.columns
    if isinstance(A, jax.core.Tracer):
        rows, columns = np.indices(A.shape).reshape(2, -1)
        return A.ravel(), rows, columns
    A = np.zeros((0, 0), np.float32) if A is None else np.asarray(A)
    rows, columns = A.nonzero()
    return A[rows, columns], rows, columns
