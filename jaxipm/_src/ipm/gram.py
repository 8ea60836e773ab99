"""The quickest way to invert a weighted Gram matrix on the short side of `A`."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm import elimination
from jaxipm._src.ipm.cholesky import cholesky, cholesky_solve, safe_shift, shifted_pivots
from jaxipm._src.ipm.control import take
from jaxipm._src.ipm.matrix import Bordered, Matrix, dot
from jaxipm._src.ipm.pattern import Split

# Elimination across a batch beats LAPACK while two rows fit in the SIMD registers.
_LONGEST_ROW_BYTES = 256
# Up to this order, it also beats a product of matrices.
_LARGEST_DOWNDATED = 16


class Factored(NamedTuple):
    """A Gram matrix by its Cholesky factor."""

    factor: Array

    def solve(self, rhs: Array) -> Array:
        return cholesky_solve(self.factor, rhs)


class Inverted(NamedTuple):
    """A small Gram matrix by the inverse of its Cholesky factor."""

    factor: Array

    def solve(self, rhs: Array) -> Array:
        return dot(dot(self.factor, rhs), self.factor)


class Eliminated(NamedTuple):
    """A Gram matrix by its diagonal block and the Schur complement of that."""

    split: Split
    pivots: Array
    multipliers: Array
    complement: Factored | Inverted

    def solve(self, rhs: Array) -> Array:
        first = take(rhs, self.split.apart)
        rest = self.complement.solve(take(rhs, self.split.rest) - dot(self.multipliers, first))
        first = first / self.pivots - dot(rest, self.multipliers)
        return take(jnp.concatenate([first, rest]), self.split.position)


Gram = Factored | Inverted | Eliminated


def solve_each(gram: Gram, rhs: Array) -> Array:
    """Solve for each row of `rhs`. LAPACK takes them in one call."""
    return gram.solve(rhs) if isinstance(gram, Factored) else jnp.stack([*map(gram.solve, rhs)])


def short_gram(A: Matrix, weights: Array, kept: Array | None = None) -> Array:
    """`A W Aᵀ` or `Aᵀ W A`, whichever is smaller, with zeros for the lines that are not `kept`."""
    gram = A.row_gram(weights) if A.shape[0] <= A.shape[1] else A.column_gram(weights)
    return gram if kept is None else gram * kept[:, None] * kept


def factor_gram(
    A: Matrix, weights: Array, diagonal: Array, kept: Array | None = None, caution: float = 1
) -> Gram:
    """Factor `short_gram + diag(diagonal)` in one try, with `caution` times the safe shift."""
    shift = caution * safe_shift(diagonal)
    if isinstance(A, Bordered):
        return _eliminate(A, weights, diagonal, kept, shift)
    return _factor(short_gram(A, weights, kept), diagonal, shift)


def _factor(gram: Array, diagonal: Array, shift: float) -> Factored | Inverted:
    if 0 < len(gram) * gram.dtype.itemsize <= _LONGEST_ROW_BYTES:
        return Inverted(
            elimination.inverse_factor(gram, shifted_pivots(jnp.diagonal(gram) + diagonal, shift))
        )
    return Factored(cholesky(gram, diagonal, shift))


def _eliminate(
    A: Bordered, weights: Array, diagonal: Array, kept: Array | None, shift: float
) -> Eliminated:
    apart, rest = A.split.apart, A.split.rest
    first, coupling, corner = A.gram_blocks(weights)
    if kept is not None:
        first = jnp.where(kept[apart], first, 0)
        coupling = jnp.where(kept[rest, None] & kept[apart], coupling, 0)
        corner = jnp.where(kept[rest, None] & kept[rest], corner, 0)
    pivots = shifted_pivots(first + diagonal[apart], shift)
    multipliers = coupling / pivots
    # The shift must match the corner before the subtraction, which is what gets rounded.
    own = jnp.diagonal(corner)
    added = shifted_pivots(own + diagonal[rest], shift) - own
    if len(rest) <= _LARGEST_DOWNDATED and len(apart) <= 2 * _LARGEST_DOWNDATED:
        complement = elimination.downdated(corner, coupling, pivots)
    else:
        complement = corner - dot(multipliers, coupling.T)
    return Eliminated(A.split, pivots, multipliers, _factor(complement, added, 0.0))
