"""Bases of `Ā`, and the removal of its dependent rows, by Gaussian elimination."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm.linear_solvers.base import Diagonal
from jaxipm._src.ipm.matrix import dense
from jaxipm._src.ipm.scaled import Constraints
from jaxipm._src.lapack import LU

# A row of unit length is dependent when elimination leaves no entry above this.
_DEPENDENT = 1e-10
# Keeps the rounding in a dependent row from moving its multiplier.
_LEAST_ARTIFICIAL_WEIGHT = 1e-8
# Where there is no interior, an exact solve would chase the rounding in a row with huge duals.
_ROW_GIVE = 1e-13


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
    return LU.of(matrix.T).permutation


def remove_dependent_rows(constraints: Constraints) -> FullRank:
    """Find a basis, and the rows that it does not need (Hughes, section 5.2)."""
    m, size = constraints.A.shape[0], len(constraints.movable)
    identity = jnp.eye(m)
    matrix = jnp.hstack([dense(constraints.A), -identity[:, constraints.equalities :]])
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
