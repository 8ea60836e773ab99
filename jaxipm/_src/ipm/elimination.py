"""Elimination in small matrices, a whole batch at a time.

LAPACK and XLA's products take a batch one matrix at a time, and for small ones their calls cost
more than the work. For the smallest, each member gets a SIMD lane: the batch is the last axis.
XLA cancels the transposes between two such calls.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# A longer row fills SIMD vectors by itself.
_LARGEST_IN_LANES = 12
# How many columns `downdated` takes in one pass over the matrix.
_GROUP = 4


def _in_lanes(function: Callable[..., Array]) -> Callable[..., Array]:
    """Makes a function of one member out of one whose arrays all have a last axis of members."""

    @jax.custom_batching.custom_vmap
    @functools.wraps(function)
    def member(*arrays: Array) -> Array:
        return function(*(array[..., None] for array in arrays))[..., 0]

    @member.def_vmap
    def batch(size: int, batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
        lanes = [
            jnp.moveaxis(x, 0, -1) if flag else jnp.broadcast_to(x[..., None], (*x.shape, size))
            for x, flag in zip(arrays, batched, strict=True)
        ]
        return jnp.moveaxis(function(*lanes), -1, 0), True

    return member


def inverse_factor(matrix: Array, pivots: Array) -> Array:
    """`W` with `Wᵀ W` the inverse of `matrix`, whose diagonal is replaced by `pivots`."""
    in_lanes = len(matrix) <= _LARGEST_IN_LANES
    return (_in_lanes(_inverse_factor) if in_lanes else _inverse_factor)(matrix, pivots)


def _inverse_factor(matrix: Array, pivots: Array) -> Array:
    """Gaussian elimination, which builds `L⁻¹ diag(pivots)` where it would make zeros."""
    order, lanes = len(matrix), matrix.shape[2:]
    index = np.arange(order, dtype=np.int32).reshape(-1, *(1 for _ in lanes))
    rows = index[:, None]

    def line(k: Array, row: Array, pivot: Array) -> tuple[Array, Array]:
        """The multipliers of row `k`, and what they multiply. Past the last row they are zero."""
        return row / jnp.where(index > k, pivot, jnp.inf), row + (index == k) * pivots

    def eliminate_two(pair: Array, work: Array) -> Array:
        k = 2 * pair
        upper, lower = _entry(work, k), _entry(work, k + 1)
        first, first_row = line(k, upper, _entry(upper, k))
        ratio = _entry(first, k + 1)
        # Picked from the updated row, this pivot would keep XLA from vectorising the division.
        pivot = _entry(lower, k + 1) - ratio * _entry(upper, k + 1)
        second, second_row = line(k + 1, lower - ratio * first_row, pivot)
        # Reading its own rows keeps the update from running in place, where it is not vectorised.
        return work - first[:, None] * first_row - second[:, None] * second_row

    # An even number of passes in each turn of the loop ends in the buffer that it began in.
    pairs = np.int32(2 * math.ceil((order - 1) / 4))
    work = jnp.where(rows == index, pivots, matrix)
    work = lax.fori_loop(np.int32(0), pairs, eliminate_two, work, unroll=2)
    unit_lower = jnp.where(rows > index, work * (1 / pivots), rows == index)
    return lax.rsqrt(work.reshape(-1, *lanes)[:: order + 1])[:, None] * unit_lower


def _entry(array: Array, k: Array) -> Array:
    return lax.dynamic_index_in_dim(array, k, keepdims=False, allow_negative_indices=False)


@_in_lanes
def downdated(matrix: Array, columns: Array, pivots: Array) -> Array:
    """`matrix − C diag(pivots)⁻¹ Cᵀ`, for a symmetric matrix and a few columns `C`."""
    scaled = jnp.pad(columns * lax.rsqrt(pivots), ((0, 0), (0, -len(pivots) % _GROUP), (0, 0)))

    def subtract_some(group: Array, work: Array) -> Array:
        # Transposing changes nothing, but keeps the update from running in place.
        work = work.swapaxes(0, 1)
        for k in range(_GROUP):
            column = lax.dynamic_index_in_dim(scaled, _GROUP * group + k, axis=1, keepdims=False)
            work = work - column[:, None] * column
        return work

    return lax.fori_loop(0, scaled.shape[1] // _GROUP, subtract_some, matrix)
