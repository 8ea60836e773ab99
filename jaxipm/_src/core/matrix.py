"""The constraint matrix, and the few products that the solver takes with it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._src.core.pattern import Nonzeros, Split

# A large Gram matrix is built in strips of at least this height, which skips most of one triangle.
_STRIP_HEIGHT = 48
_MOST_STRIPS = 6
# Up to this many entries, a product runs faster with a transposed copy at hand.
_LARGEST_FLIPPED = 4096


def dot(a: Array, b: Array) -> Array:
    """`a @ b` at full precision, which a GPU does not give unless asked."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a @ b  # checks on the host compile nothing
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


class Blocks(NamedTuple):
    """The parts of a matrix that give the blocks of its Gram matrix under a `Split`."""

    split: Split
    apart_squares: Array
    rest: Array
    ordered: Array  # all lines in the order of the split, as columns


class Dense(NamedTuple):
    """A matrix with every entry stored.

    Attributes:
        entries: The matrix.
        flipped: Its transpose, laid out in memory too where that makes the products faster.
        blocks: Its parts, if it has a `Split`.
    """

    entries: Array
    flipped: Array | None = None
    blocks: Blocks | None = None

    @classmethod
    def of(cls, entries: Array) -> Dense:
        """Products run fastest along the long side, and small ones with nothing transposed."""
        m, n = entries.shape
        if isinstance(entries, np.ndarray) or (m <= n and m * n > _LARGEST_FLIPPED):
            return cls(entries)
        return cls(entries, lax.optimization_barrier(entries.T))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def _transposed(self) -> Array:
        return self.entries.T if self.flipped is None else self.flipped

    def times(self, x: Array) -> Array:
        m, n = self.shape
        return dot(self.entries, x) if m <= n else dot(x, self._transposed)

    def transposed_times(self, y: Array) -> Array:
        m, n = self.shape
        return dot(y, self.entries) if m <= n else dot(self._transposed, y)

    def map(self, function: Callable[[Array], Array]) -> Dense:
        """Apply to every entry a function that keeps zero at zero."""
        return jax.tree.map(function, self._replace(blocks=None))

    def scaled(self, rows: Array, columns: Array) -> Dense:
        flipped = None if self.flipped is None else rows * self.flipped * columns[:, None]
        scaled = Dense(rows[:, None] * self.entries * columns, flipped)
        return scaled if self.blocks is None else scaled.with_split(self.blocks.split)

    def with_split(self, split: Split) -> Dense:
        m, n = self.shape
        lines = self.entries if m <= n else self._transposed
        ordered = lines[jnp.concatenate([split.apart, split.rest])]
        apart, rest = ordered[: len(split.apart)], ordered[len(split.apart) :]
        return self._replace(blocks=Blocks(split, apart**2, rest, ordered.T))

    def row_gram(self, weights: Array) -> Array:
        """`A diag(weights) Aᵀ`. Only the upper triangle is meant."""
        return _upper_product(self.entries * weights, self._transposed)

    def column_gram(self, weights: Array) -> Array:
        """`Aᵀ diag(weights) A`. Only the upper triangle is meant."""
        return _upper_product(self._transposed * weights, self.entries)

    def dense(self) -> Array:
        return self.entries


def _upper_product(left: Array, right: Array) -> Array:
    order = len(left)
    blocks = min(order // _STRIP_HEIGHT, _MOST_STRIPS)
    if blocks < 2:
        return dot(left, right)
    edges = [*(np.arange(blocks) * order // blocks // 8 * 8), order]
    strips = [
        jnp.pad(dot(left[start:stop], right[:, start:]), ((0, 0), (start, 0)))
        for start, stop in itertools.pairwise(edges)
    ]
    return jnp.concatenate(strips)


class Sparse(NamedTuple):
    """The same products from the nonzeros alone. The factorisations stay dense."""

    values: Array
    pattern: Nonzeros
    frame: Array  # of shape (0, m, n): it carries the shape and holds nothing

    @classmethod
    def of(cls, entries: Array, pattern: Nonzeros) -> Sparse:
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
        return gram.at[rows[second], rows[first]].add(products)

    def column_gram(self, weights: Array) -> Array:
        return Dense(self.dense()).column_gram(weights)

    def dense(self) -> Array:
        rows, columns, *_ = self.pattern
        return jnp.zeros(self.shape, self.values.dtype).at[rows, columns].set(self.values)


Matrix = Dense | Sparse


def as_matrix(entries: Array, pattern: Nonzeros | Split | None) -> Matrix:
    """The representation that makes the most of what is known."""
    if isinstance(pattern, Nonzeros):
        return Sparse.of(entries, pattern)
    return Dense.of(entries) if pattern is None else Dense.of(entries).with_split(pattern)
