"""The inverse Cholesky factor of a tiny matrix, with one member of a batch in each SIMD lane.

LAPACK takes a batch one matrix at a time, and for tiny ones its calls cost more than the work.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax


def _in_lanes(matrices: Array) -> Array:
    """Gaussian elimination on `(order, order, lanes)`, which builds `L⁻¹` where it makes zeros."""
    order = len(matrices)
    index = jnp.arange(order)[:, None]

    def pivot_on(work: Array, k: Array | int) -> tuple[Array, Array]:
        row = lax.dynamic_index_in_dim(work, k, keepdims=False)
        pivot = lax.dynamic_index_in_dim(row, k, keepdims=False)
        return jnp.where(index > k, row / pivot, 0), jnp.where(index == k, row + 1, row)

    def eliminate(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        work, multipliers, row = carry
        work = lax.optimization_barrier(work - multipliers[:, None] * row)
        return work, *pivot_on(work, k + 1)

    return lax.fori_loop(0, order - 1, eliminate, (matrices, *pivot_on(matrices, 0)))[0]


@jax.custom_batching.custom_vmap
def _eliminated(matrix: Array) -> Array:
    return _in_lanes(matrix[..., None])[..., 0]


@_eliminated.def_vmap
def _eliminated_batch(size: int, batched: list[bool], matrices: Array) -> tuple[Array, bool]:
    return _in_lanes(matrices.transpose(1, 2, 0)).transpose(2, 0, 1), True


def inverse_factor(matrix: Array, pivots: Array) -> Array:
    """`W` with `Wᵀ W` the inverse of `matrix`, whose diagonal is replaced by `pivots`."""
    on_diagonal = jnp.eye(len(matrix), dtype=bool)
    # With a unit diagonal, adding 1 to a pivot above loses no digits.
    scale = lax.rsqrt(pivots)
    work = _eliminated(jnp.where(on_diagonal, 1, scale[:, None] * matrix * scale))
    unit_lower = jnp.where(on_diagonal, 1, jnp.tril(work))
    return lax.rsqrt(jnp.diagonal(work))[:, None] * unit_lower * scale
