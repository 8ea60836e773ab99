"""The constraint matrix, and the few products that the solver takes with it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._src.ipm.control import take
from jaxipm._src.ipm.pattern import Nonzeros, Split

# A large Gram matrix is built in blocks, which skips most of one triangle.
_LEAST_BLOCKED_ORDER = 96
_BLOCK_HEIGHT = 96
_MOST_BLOCKS = 5
# The float32 numbers in one SIMD vector.
_FLOAT32_LANES = 16
# Up to this order, a float32 Gram matrix is quickest from the products of all pairs of lines.
_LARGEST_PAIRED = 6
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
        return self._replace(entries=rows[:, None] * self.entries * columns, flipped=flipped)

    def row_gram(self, weights: Array) -> Array:
        """`A diag(weights) Aᵀ`. Only the upper triangle is meant."""
        return _upper_gram(self.entries, self._transposed, weights)

    def column_gram(self, weights: Array) -> Array:
        """`Aᵀ diag(weights) A`. Only the upper triangle is meant."""
        return _upper_gram(self._transposed, self.entries, weights)

    def dense(self) -> Array:
        return self.entries


class Shared(Dense):
    """A dense matrix that all members of a batch have in common.

    Its products with their vectors are one matrix product, which is slow on a transposed operand.
    """

    def times(self, x: Array) -> Array:
        return dot(x, self._transposed)

    def transposed_times(self, y: Array) -> Array:
        return dot(y, self.entries)


def _upper_gram(lines: Array, transposed: Array, weights: Array) -> Array:
    order = len(lines)
    if lines.dtype == jnp.float32 and order < _FLOAT32_LANES:
        # Rows of the result would not fill a SIMD vector, so these products run along the lines.
        if order > _LARGEST_PAIRED:
            return dot(lines * weights, lines.T)
        pairs = (lines[:, None] * lines).reshape(order**2, len(weights))
        return dot(pairs, weights).reshape(order, order)
    if order < _LEAST_BLOCKED_ORDER:
        return dot(lines * weights, transposed)
    count = min(max(order // _BLOCK_HEIGHT, 2), _MOST_BLOCKS)
    edges = [*(np.arange(count) * order // count // 8 * 8), order]
    # A slice is a copy, so the products are of whole blocks, each of which is cut out once.
    blocks = [lines[start:stop] for start, stop in itertools.pairwise(edges)]
    strips = [
        jnp.concatenate([dot(weighted, block.T) for block in blocks[i:]], axis=1)
        for i, weighted in enumerate(block * weights for block in blocks)
    ]
    return jnp.concatenate([jnp.pad(s, ((0, 0), (order - s.shape[1], 0))) for s in strips])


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
        own_values = jnp.where(split.filled, take(values, split.places), 0)
        own_rest = jax.vmap(take, (0, None))(rest, split.places)
        return cls(values, rest, own_values, own_rest, split, frame)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame.shape[1:]

    @property
    def _is_wide(self) -> bool:
        return self.shape[0] <= self.shape[1]

    def _along_lines(self, vector: Array) -> Array:
        apart = _sum_rows(self.own_values * take(vector, self.split.places))
        return take(jnp.concatenate([apart, dot(self.rest, vector)]), self.split.position)

    def _across_lines(self, vector: Array) -> Array:
        rest = dot(take(vector, self.split.rest), self.rest)
        return self.values * take(vector, self.split.owner) + rest

    def times(self, x: Array) -> Array:
        return self._along_lines(x) if self._is_wide else self._across_lines(x)

    def transposed_times(self, y: Array) -> Array:
        return self._across_lines(y) if self._is_wide else self._along_lines(y)

    def map(self, function: Callable[[Array], Array]) -> Bordered:
        values, rest, own_values, own_rest = map(function, self[:4])
        return Bordered(values, rest, own_values, own_rest, self.split, self.frame)

    def scaled(self, rows: Array, columns: Array) -> Bordered:
        short, long = (rows, columns) if self._is_wide else (columns, rows)
        values = take(short, self.split.owner) * self.values * long
        rest = take(short, self.split.rest)[:, None] * self.rest * long
        return self._packed(values, rest, self.split, self.frame)

    def gram_blocks(self, weights: Array) -> tuple[Array, Array, Array]:
        """On the short side: the diagonal block, the block under it, and the corner."""
        weighted = self.own_values * take(weights, self.split.places)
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
        lines = take(jnp.concatenate([apart, self.rest]), self.split.position)
        return lines if self._is_wide else lines.T


def _sum_rows(terms: Array) -> Array:
    """The sum over the last axis but one. XLA fuses a few additions, and not a reduction."""
    if terms.shape[-2] > 4:
        return terms.sum(axis=-2)
    return functools.reduce(jnp.add, jnp.unstack(terms, axis=-2))


Matrix = Dense | Sparse | Bordered


def line_sums(A: Matrix, xp: Any = jnp) -> tuple[Array, Array]:
    """The sums of the rows, and of the columns."""
    m, n = A.shape
    if isinstance(A, Dense) and A.flipped is not None and m:
        # With one vector of ones for a whole batch, XLA would copy the matrices.
        return A.times(1 + 0 * A.entries[0]), A.transposed_times(1 + 0 * A.entries[:, 0])
    return A.times(xp.ones(n)), A.transposed_times(xp.ones(m))


def as_matrix(entries: Array, pattern: Nonzeros | Split | None) -> Matrix:
    """The representation that makes the most of what is known."""
    if isinstance(pattern, Nonzeros):
        return Sparse.of(entries, pattern)
    return Dense.of(entries) if pattern is None else Bordered.of(entries, pattern)
