"""Bases of `Ā`, and the removal of its dependent rows, by Gaussian elimination."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src import lapack
from jaxipm._src.ipm.internal import Constraints
from jaxipm._src.ipm.linear_solvers.base import Diagonal

# A row of unit length is dependent when elimination leaves no entry above this.
_DEPENDENT = 1e-10
# Keeps the rounding in a dependent row from moving its multiplier.
_LEAST_ARTIFICIAL_WEIGHT = 1e-8
# Where there is no interior, an exact solve would chase the rounding in a row with huge duals.
_ROW_GIVE = 1e-13


class LU(NamedTuple):
    """The factors of a square matrix, by partial pivoting."""

    factors: Array
    permutation: Array

    @classmethod
    def of(cls, matrix: Array) -> LU:
        factors, _, permutation = lapack.lu(matrix)
        return cls(factors, permutation)

    def solve(self, rhs: Array) -> Array:
        """For a vector, or for each column of a matrix."""
        return self._triangle(self._triangle(rhs[self.permutation], lower=True), lower=False)

    def solve_transposed(self, rhs: Array) -> Array:
        half = self._triangle(rhs, lower=False, transposed=True)
        permuted = self._triangle(half, lower=True, transposed=True)
        return jnp.zeros_like(permuted).at[self.permutation].set(permuted)

    def _triangle(self, rhs: Array, lower: bool, transposed: bool = False) -> Array:
        return lapack.triangular_solve(
            self.factors,
            rhs if rhs.ndim == 2 else rhs[:, None],
            left_side=True,
            lower=lower,
            unit_diagonal=lower,
            transpose_a=transposed,
        ).reshape(rhs.shape)


class FullRank(NamedTuple):
    """`Ā`, made of full rank without changing its shape.

    Each row has an artificial variable. A dependent row is removed by making that variable basic,
    so that it takes up whatever the other rows leave.

    Attributes:
        columns: Those of `Ā`, zero where fixed, then the identity.
        dependent: Whether each row is.
        basis: The indices of independent columns, one for each row.
    """

    columns: Array
    dependent: Array
    basis: Array


def pivot_columns(matrix: Array) -> Array:
    """The columns that elimination picks when each row pivots on its largest remaining entry."""
    return lapack.lu(matrix.T)[2][: len(matrix)]


def remove_dependent_rows(constraints: Constraints) -> FullRank:
    """Find a basis, and the rows that it does not need (Hughes, section 5.2)."""
    m, size = constraints.A.shape[0], len(constraints.movable)
    identity = jnp.eye(m)
    matrix = jnp.hstack([constraints.A.dense(), -identity[:, constraints.equalities :]])
    matrix = matrix * constraints.movable
    # A faint artificial column becomes a pivot only where the real ones have nothing left.
    basis = pivot_columns(jnp.hstack([matrix, _DEPENDENT * identity]))
    dependent = jnp.zeros(size + m, bool).at[basis].set(True)[size:]
    return FullRank(jnp.hstack([matrix, identity]), dependent, basis)


def artificial_weights(dependent: Array, diagonal: Diagonal) -> Array:
    """The `Θ` of the artificial variables, which is next to nothing in an independent row.

    It is finite in a removed row, so that `y` runs off along the proof if that contradicts others.
    """
    removed = jnp.maximum(diagonal.dual_shift, _LEAST_ARTIFICIAL_WEIGHT)
    return jnp.where(dependent, removed, _ROW_GIVE) + diagonal.noise_shift
