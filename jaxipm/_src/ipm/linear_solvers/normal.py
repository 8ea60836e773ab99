"""The normal equations, on the smaller side of the matrix."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm.cholesky import cholesky, cholesky_solve, persistent_cholesky, safe_shift
from jaxipm._src.ipm.linear_solvers.base import Diagonal
from jaxipm._src.ipm.matrix import short_gram
from jaxipm._src.ipm.scaled import Constraints


class Factors(NamedTuple):
    cholesky: Array
    theta: Array
    row_weights: Array | None = None  # on the column side


def inverse_weights(constraints: Constraints, diagonal: Diagonal) -> Array:
    """`Θ = D⁻¹` (Lustig, Marsten and Shanno, eq. 5), kept finite for free variables."""
    # A weight on s only adds to the diagonal, so it can be huge at no cost in accuracy.
    tiny = float(jnp.finfo(diagonal.slack.dtype).eps) ** 3
    inequalities = len(diagonal.slack) - constraints.columns
    shift = jnp.pad(diagonal.primal_shift, (0, inequalities), constant_values=tiny)
    return diagonal.slack / (diagonal.dual + shift * diagonal.slack)


def row_pivots(constraints: Constraints, diagonal: Diagonal) -> Array:
    """The diagonal that eliminating `s` leaves in the rows, shifted where it would be zero."""
    pivots = constraints.by_row(inverse_weights(constraints, diagonal))
    return jnp.where(pivots > 0, pivots, diagonal.dual_shift) + diagonal.noise_shift


def with_slack_steps(
    constraints: Constraints, theta: Array, dx: Array, dy: Array, costs: Array, excess: Array
) -> Array:
    """`dv`, from `dx`, `dy` and `excess = A dx − rows` of a system without `s`.

    Each `ds` comes from whichever of its two equations does not magnify rounding.
    """
    n, equalities = constraints.columns, constraints.equalities
    from_costs = -theta[n:] * (dy[equalities:] + costs[n:])
    return jnp.concatenate([dx, jnp.where(jnp.abs(theta[n:]) > 1, excess[equalities:], from_costs)])


@dataclasses.dataclass(frozen=True)
class Normal:
    """Cholesky of `Ā Θ Āᵀ` (Stanimirović et al., eq. 2.2), or of `D + Aᵀ W A` if that is smaller.

    Attributes:
        persistent: Whether to factor again with a larger shift after a breakdown.
    """

    persistent: bool = True

    def entries(self, rows: int, columns: int) -> int:
        return min(rows, columns) ** 2

    def prepare(self, constraints: Constraints) -> Constraints:
        return constraints

    def factor(self, prepared: Constraints, diagonal: Diagonal) -> Factors:
        m, n = prepared.A.shape
        theta = inverse_weights(prepared, diagonal)
        if m <= n:
            pivots = prepared.by_row(theta) + diagonal.noise_shift
            return Factors(self._factor(short_gram(prepared.A, theta[:n]), pivots), theta)
        row_weights = 1 / row_pivots(prepared, diagonal)
        moves = theta[:n] != 0
        gram = short_gram(prepared.A, row_weights, moves)
        return Factors(self._factor(gram, 1 / jnp.where(moves, theta[:n], 1)), theta, row_weights)

    def solve(
        self, prepared: Constraints, factors: Factors, costs: Array, rows: Array
    ) -> tuple[Array, Array]:
        factor, theta, row_weights = factors
        if row_weights is None:
            dy = cholesky_solve(factor, rows + prepared.times(theta * costs))
            return theta * (prepared.transposed_times(dy) - costs), dy
        n = prepared.columns
        reduced = rows - prepared.by_row(theta * costs)
        rhs = (row_weights * reduced) @ prepared.A - costs[:n]
        dx = cholesky_solve(factor, jnp.where(theta[:n] != 0, rhs, 0))
        change = prepared.A @ dx
        dy = row_weights * (reduced - change)
        return with_slack_steps(prepared, theta, dx, dy, costs, change - rows), dy

    def _factor(self, gram: Array, diagonal: Array) -> Array:
        if self.persistent:
            return persistent_cholesky(gram, diagonal)
        return cholesky(gram, diagonal, safe_shift(gram))
