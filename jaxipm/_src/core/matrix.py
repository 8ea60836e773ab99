"""The constraint matrix, and the few products that the solver takes with it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._src.core.control import pick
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


class Dense(NamedTuple):
    """A matrix with every entry stored.

    Attributes:
        entries: The matrix.
        flipped: Its transpose, laid out in memory too where that makes the products faster.
    """

    entries: Array
    flipped: Array | None = None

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
        return jax.tree.map(function, self)

    def scaled(self, rows: Array, columns: Array) -> Dense:
        flipped = None if self.flipped is None else rows * self.flipped * columns[:, None]
        return Dense(rows[:, None] * self.entries * columns, flipped)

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


class Bordered(NamedTuple):
    """The same products under a `Split`, where only the rest of the lines are stored in full.

    Attributes:
        values: For each place along the lines, the entry of the line apart that owns it.
        rest: The other lines.
        own_values: The nonzeros of each line apart, as a column.
        own_rest: The rest, at those places.
    """

    values: Array
    rest: Array
    own_values: Array
    own_rest: Array
    split: Split
    frame: Array  # as in `Sparse`

    @classmethod
    def of(cls, entries: Array, split: Split) -> Bordered:
        m, n = entries.shape
        lines = entries if m <= n else entries.T
        values = lines[split.owner, jnp.arange(lines.shape[1])]
        return cls._packed(values, lines[split.rest], split, jnp.zeros((0, m, n)))

    @classmethod
    def _packed(cls, values: Array, rest: Array, split: Split, frame: Array) -> Bordered:
        own_values = jnp.where(split.filled, pick(values, split.places), 0)
        own_rest = jax.vmap(pick, (0, None))(rest, split.places)
        return cls(values, rest, own_values, own_rest, split, frame)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame.shape[1:]

    @property
    def _is_wide(self) -> bool:
        return self.shape[0] <= self.shape[1]

    def _along_lines(self, vector: Array) -> Array:
        apart = _sum_rows(self.own_values * pick(vector, self.split.places))
        return pick(jnp.concatenate([apart, dot(self.rest, vector)]), self.split.position)

    def _across_lines(self, vector: Array) -> Array:
        rest = dot(pick(vector, self.split.rest), self.rest)
        return self.values * pick(vector, self.split.owner) + rest

    def times(self, x: Array) -> Array:
        return self._along_lines(x) if self._is_wide else self._across_lines(x)

    def transposed_times(self, y: Array) -> Array:
        return self._across_lines(y) if self._is_wide else self._along_lines(y)

    def map(self, function: Callable[[Array], Array]) -> Bordered:
        values, rest, own_values, own_rest = map(function, self[:4])
        return Bordered(values, rest, own_values, own_rest, self.split, self.frame)

    def scaled(self, rows: Array, columns: Array) -> Bordered:
        short, long = (rows, columns) if self._is_wide else (columns, rows)
        values = pick(short, self.split.owner) * self.values * long
        rest = pick(short, self.split.rest)[:, None] * self.rest * long
        return self._packed(values, rest, self.split, self.frame)

    def gram_blocks(self, weights: Array) -> tuple[Array, Array, Array]:
        """On the short side: the diagonal block, the block under it, and the corner."""
        weighted = self.own_values * pick(weights, self.split.places)
        return (
            _sum_rows(weighted * self.own_values),
            _sum_rows(weighted * self.own_rest),
            dot(self.rest * weights, self.rest.T),
        )

    def row_gram(self, weights: Array) -> Array:
        return Dense(self.dense()).row_gram(weights)

    def column_gram(self, weights: Array) -> Array:
        return Dense(self.dense()).column_gram(weights)

    def dense(self) -> Array:
        apart = jnp.where(self.split.apart[:, None] == self.split.owner, self.values, 0)
        lines = pick(jnp.concatenate([apart, self.rest]), self.split.position)
        return lines if self._is_wide else lines.T


def _sum_rows(terms: Array) -> Array:
    """The sum over the last axis but one. XLA fuses a few additions, and not a reduction."""
    if terms.shape[-2] > 4:
        return terms.sum(axis=-2)
    return functools.reduce(jnp.add, jnp.unstack(terms, axis=-2))


Matrix = Dense | Sparse | Bordered


def as_matrix(entries: Array, pattern: Nonzeros | Split | None) -> Matrix:
    """The representation that makes the most of what is known."""
    if isinstance(pattern, Nonzeros):
        return Sparse.of(entries, pattern)
    return Dense.of(entries) if pattern is None else Bordered.of(entries, pattern)
