"""The augmented system, by LU with partial pivoting."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.ipm.linear_solvers.base import Diagonal
from jaxipm._src.ipm.linear_solvers.normal import inverse_weights, with_slack_steps
from jaxipm._src.ipm.matrix import dense, scaled
from jaxipm._src.ipm.scaled import Constraints
from jaxipm._src.lapack import LU

# Pivoting needs no definite blocks, so a sliver of each shift is enough against singularity.
_SHIFT_FRACTION = 1e-4
_LEAST_PIVOT = 1e-14


class Factors(NamedTuple):
    lu: LU
    theta: Array
    scale: Array


@dataclasses.dataclass(frozen=True)
class Augmented:
    """LU of `[[−D, Aᵀ], [A, Θₛ]]` (Stanimirović et al., eq. 2.3, with `s` eliminated).

    It never squares the condition number, and costs several times more than `Normal`.
    """

    def entries(self, rows: int, columns: int) -> int:
        return (rows + columns) ** 2

    def prepare(self, constraints: Constraints) -> Constraints:
        return constraints

    def factor(self, prepared: Constraints, diagonal: Diagonal) -> Factors:
        n = prepared.columns
        theta = inverse_weights(
            prepared, diagonal._replace(primal_shift=_SHIFT_FRACTION * diagonal.primal_shift)
        )
        row_pivots = prepared.by_row(theta)
        least = jnp.maximum(_SHIFT_FRACTION**2 * diagonal.dual_shift, _LEAST_PIVOT**1.5)
        row_pivots = jnp.where(row_pivots != 0, row_pivots, least) + diagonal.noise_shift
        # Scale so that no diagonal entry exceeds 1, which also decouples the fixed variables.
        column_scale = jnp.sqrt(jnp.minimum(jnp.abs(theta[:n]), 1))
        row_scale = lax.rsqrt(jnp.maximum(jnp.abs(row_pivots), 1))
        column_pivots = jnp.where(theta[:n] < 0, 1, -1) / jnp.maximum(jnp.abs(theta[:n]), 1)
        A = dense(scaled(prepared.A, row_scale, column_scale))
        matrix = jnp.block(
            [[jnp.diag(column_pivots), A.T], [A, jnp.diag(row_pivots * row_scale**2)]]
        )
        return Factors(LU.of(matrix), theta, jnp.concatenate([column_scale, row_scale]))

    def solve(
        self, prepared: Constraints, factors: Factors, costs: Array, rows: Array
    ) -> tuple[Array, Array]:
        n = prepared.columns
        rhs = jnp.concatenate([costs[:n], rows - prepared.by_row(factors.theta * costs)])
        step = factors.scale * factors.lu.solve(factors.scale * rhs)
        dx, dy = step[:n], step[n:]
        excess = prepared.A @ dx - rows
        return with_slack_steps(prepared, factors.theta, dx, dy, costs, excess), dy
