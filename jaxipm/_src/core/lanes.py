"""Algebra on tiny matrices, with one member of a batch in each SIMD lane.

LAPACK and XLA's products take a batch one matrix at a time, and for tiny ones their calls cost
more than the work. Here the batch is the last axis. XLA cancels the transposes between two calls.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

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


@_in_lanes
def inverse_factor(matrix: Array, pivots: Array) -> Array:
    """`W` with `Wᵀ W` the inverse of `matrix`, whose diagonal is replaced by `pivots`."""
    order = len(matrix)
    index = jnp.arange(order)[:, None]
    rows = index[:, None]

    def eliminate(k: Array, work: Array) -> Array:
        """A step of Gaussian elimination, which builds `L⁻¹` where it makes zeros."""
        row = lax.dynamic_index_in_dim(work, k, keepdims=False)
        pivot = lax.dynamic_index_in_dim(row, k, keepdims=False)
        multipliers = jnp.where(index > k, row / pivot, 0)
        # Reading its own row keeps the update from running in place, where it is not vectorised.
        return work - multipliers[:, None] * (row + (index == k))

    # With a unit diagonal, adding 1 to a pivot above loses no digits.
    scale = lax.rsqrt(pivots)
    work = jnp.where(rows == index, 1, scale[:, None] * matrix * scale)
    work = lax.fori_loop(0, order - 1, eliminate, work, unroll=2)
    unit_lower = jnp.where(rows > index, work, rows == index)
    diagonal = work.reshape(order * order, -1)[:: order + 1]
    return lax.rsqrt(diagonal)[:, None] * unit_lower * scale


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
