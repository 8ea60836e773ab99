"""The constraint matrix, and the few products that the solver takes with it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# From this order on, a Gram matrix is built in blocks, which skips those above the diagonal.
_BLOCKED_GRAM_ORDER = 256
_GRAM_BLOCKS = 4
# A scattered product costs about as much as this many in a dense matrix product.
_SCATTER_COST = 100


def dot(a: Array, b: Array) -> Array:
    """`a @ b` at full precision, which a GPU does not give unless asked."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a @ b  # checks on the host compile nothing
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


class Dense(NamedTuple):
    """A matrix with every entry stored."""

    entries: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    def times(self, x: Array) -> Array:
        return dot(self.entries, x)

    def transposed_times(self, y: Array) -> Array:
        return dot(y, self.entries)

    def map(self, function: Callable[[Array], Array]) -> Dense:
        """Apply to every entry a function that keeps zero at zero."""
        return Dense(function(self.entries))

    def scaled(self, rows: Array, columns: Array) -> Dense:
        return Dense(rows[:, None] * self.entries * columns)

    def row_gram(self, weights: Array) -> Array:
        """`A diag(weights) Aᵀ`. Only the lower triangle is meant."""
        return _lower_product(self.entries * weights, self.entries)

    def column_gram(self, weights: Array) -> Array:
        """`Aᵀ diag(weights) A`. Only the lower triangle is meant."""
        return _lower_product(self.entries.T * weights, self.entries.T)

    def dense(self) -> Array:
        return self.entries


def _lower_product(left: Array, right: Array) -> Array:
    order = len(left)
    if order < _BLOCKED_GRAM_ORDER:
        return dot(left, right.T)
    edges = np.linspace(0, order, _GRAM_BLOCKS + 1).astype(int)
    strips = [
        jnp.pad(dot(left[start:stop], right[:stop].T), ((0, 0), (0, order - stop)))
        for start, stop in zip(edges[:-1], edges[1:], strict=True)
    ]
    return jnp.concatenate(strips)


class Pattern(NamedTuple):
    """Where the nonzeros of a matrix lie, and the pairs of them that meet in `A Aᵀ`."""

    rows: Array
    columns: Array
    pair_first: Array
    pair_second: Array


def find_pattern(nonzero: np.ndarray) -> Pattern | None:
    """The pattern of a matrix that is known on the host, or `None` if it would save nothing."""
    m, n = nonzero.shape
    counts = nonzero.sum(axis=0)
    if m > n or _SCATTER_COST * (counts * (counts + 1) // 2).sum() > m * m * n:
        return None
    columns, rows = np.nonzero(nonzero.T)
    # Each entry pairs with itself and with those above it in its column.
    column_start = (np.cumsum(counts) - counts)[columns]
    partners = np.arange(len(rows)) - column_start + 1
    first = np.repeat(np.arange(len(rows)), partners)
    second = column_start[first] + np.arange(len(first)) - (np.cumsum(partners) - partners)[first]
    return Pattern(*(index.astype(np.int32) for index in (rows, columns, first, second)))


class Sparse(NamedTuple):
    """The same products from the nonzeros alone. The factorisations stay dense."""

    values: Array
    pattern: Pattern
    frame: Array  # of shape (0, m, n): it carries the shape and holds nothing

    @classmethod
    def of(cls, entries: Array, pattern: Pattern) -> Sparse:
        return cls(entries[pattern.rows, pattern.columns], pattern, jnp.zeros((0, *entries.shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame.shape[1:]

    def times(self, x: Array) -> Array:
        rows, columns, *_ = self.pattern
        return jnp.zeros(self.shape[0], x.dtype).at[rows].add(self.values * x[columns])

    def transposed_times(self, y: Array) -> Array:
        rows, columns, *_ = self.pattern
        return jnp.zeros(self.shape[1], y.dtype).at[columns].add(self.values * y[rows])

    def map(self, function: Callable[[Array], Array]) -> Sparse:
        return self._replace(values=function(self.values))

    def scaled(self, rows: Array, columns: Array) -> Sparse:
        return self._replace(
            values=rows[self.pattern.rows] * self.values * columns[self.pattern.columns]
        )

    def row_gram(self, weights: Array) -> Array:
        rows, columns, first, second = self.pattern
        products = (self.values * weights[columns])[first] * self.values[second]
        gram = jnp.zeros((self.shape[0],) * 2, weights.dtype)
        return gram.at[rows[first], rows[second]].add(products)

    def column_gram(self, weights: Array) -> Array:
        return Dense(self.dense()).column_gram(weights)

    def dense(self) -> Array:
        rows, columns, *_ = self.pattern
        return jnp.zeros(self.shape, self.values.dtype).at[rows, columns].set(self.values)


Matrix = Dense | Sparse
