"""Factorisations and triangular solves that cannot deadlock under `vmap`.

On a CPU, some releases of jaxlib spread a large batch of matrices over XLA's threads, and wait for
them from one of those threads. When all of them wait, the process hangs. So a batch reaches LAPACK
in groups that are too small to be spread. Other platforms get it whole.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.compat import LAPACK_MAY_DEADLOCK

# jaxlib spreads a batch from this many multiplications on.
_SPREAD_FROM = 200_000


def _in_groups(function: Callable[..., Any], work: int, *arrays: Array) -> Any:
    """`function(*arrays)`, which takes `work` multiplications."""
    if not LAPACK_MAY_DEADLOCK:
        return function(*arrays)
    # Without the lambda, `custom_vmap` would trace the default arguments of `function` too.
    guarded = jax.custom_batching.custom_vmap(lambda *arrays: function(*arrays))

    @guarded.def_vmap
    def batch(size: int, batched: list[bool], *arrays: Array) -> tuple[Any, Any]:
        axes = [0 if flag else None for flag in batched]
        most = max((_SPREAD_FROM - 1) // max(work, 1), 1)
        width = max(k for k in range(1, most + 1) if size % k == 0) if size > most else size
        whole = jax.vmap(function, axes)

        def group(parts: list[Any]) -> Any:
            given = [x if part is None else part for x, part in zip(arrays, parts, strict=True)]
            return _in_groups(whole, width * work, *given)  # for a further `vmap`

        def grouped() -> Any:
            parts = [
                x.reshape(size // width, width, *x.shape[1:]) if flag else None
                for x, flag in zip(arrays, batched, strict=True)
            ]
            return jax.tree.map(lambda x: x.reshape(size, *x.shape[2:]), lax.map(group, parts))

        if width == size:
            results = _in_groups(whole, size * work, *arrays)
        else:
            results = lax.platform_dependent(cpu=grouped, default=lambda: whole(*arrays))
        return results, jax.tree.map(lambda _: True, results)

    return guarded(*arrays)


def _factoring_work(matrix: Array) -> int:
    return math.prod(matrix.shape) * max(matrix.shape)


def cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle."""
    factor = functools.partial(lax.linalg.cholesky, symmetrize_input=False)
    return _in_groups(factor, len(matrix) ** 3 // 3, matrix)


class LU(NamedTuple):
    """The factors of a matrix, by partial pivoting. `permutation` lists the rows that pivot."""

    factors: Array
    permutation: Array
    inverse_permutation: Array

    @classmethod
    def of(cls, matrix: Array) -> "LU":
        work = _factoring_work(matrix)
        factors, swaps = _in_groups(lambda matrix: lax.linalg.lu(matrix)[:2], work, matrix)
        permutation = _pivot_rows(swaps)
        return cls(factors, permutation, jnp.argsort(permutation))

    def solve(self, rhs: Array) -> Array:
        """For a vector, or for each column of a matrix."""
        half = triangular_solve(self.factors, rhs[self.permutation], unit=True)
        return triangular_solve(self.factors, half, lower=False)

    def solve_transposed(self, rhs: Array) -> Array:
        half = triangular_solve(self.factors, rhs, lower=False, transposed=True)
        permuted = triangular_solve(self.factors, half, transposed=True, unit=True)
        return permuted[self.inverse_permutation]


def _pivot_rows(swaps: Array) -> Array:
    """The row that ends in each place, where step `k` swaps places `k` and `swaps[k]`.

    JAX replays the swaps one by one, which on a CPU takes longer than the factorisation.
    """
    steps = jnp.arange(len(swaps))

    def last_swap_with(places: Array) -> Array:
        earlier = (swaps == places[:, None]) & (steps < steps[:, None])
        return jnp.max(jnp.where(earlier, steps, -1), axis=1, initial=-1)

    # The row in place k before step k came along a chain of swaps. Each pass doubles its reach.
    displaced = jnp.where((last := last_swap_with(steps)) < 0, steps, last)
    for _ in range(len(swaps).bit_length()):
        displaced = displaced[displaced]
    return jnp.where((last := last_swap_with(swaps)) < 0, swaps, displaced[last])


def qr(matrix: Array) -> tuple[Array, Array]:
    """As `jnp.linalg.qr`."""
    return tuple(_in_groups(jnp.linalg.qr, 4 * _factoring_work(matrix), matrix))


def solve(matrix: Array, rhs: Array) -> Array:
    """As `jnp.linalg.solve`."""
    return _in_groups(jnp.linalg.solve, len(matrix) * (matrix.size + rhs.size), matrix, rhs)


def triangular_solve(
    matrix: Array, rhs: Array, lower: bool = True, transposed: bool = False, unit: bool = False
) -> Array:
    """Solve with a triangle of the matrix, for a vector or for each column of `rhs`."""
    options = {"lower": lower, "transpose_a": transposed, "unit_diagonal": unit}
    function = functools.partial(lax.linalg.triangular_solve, left_side=True, **options)
    columns = rhs if rhs.ndim == 2 else rhs[:, None]
    return _in_groups(function, len(matrix) * rhs.size, matrix, columns).reshape(rhs.shape)
