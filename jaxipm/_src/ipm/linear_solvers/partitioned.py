"""Normal equations that are reformulated by elimination once they become unstable.

The idea is that of Kovačević-Vujčić and Ašić, as "Stabilization of Mehrotra's primal-dual
algorithm and its implementation" describes it. The details are ours.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm.cholesky import cholesky_solve, persistent_cholesky
from jaxipm._src.ipm.control import run_if
from jaxipm._src.ipm.linear_solvers.base import Diagonal
from jaxipm._src.ipm.linear_solvers.basis import (
    FullRank,
    artificial_weights,
    pivot_columns,
    remove_dependent_rows,
)
from jaxipm._src.ipm.linear_solvers.normal import Normal, inverse_weights
from jaxipm._src.ipm.matrix import gram
from jaxipm._src.ipm.scaled import Constraints
from jaxipm._src.lapack import LU

# A Cholesky pivot that is this share of its diagonal entry has lost most of its digits.
_UNSTABLE = 1e-10
# Beyond this, the rounding in a basic column would outweigh the entries of a non-basic one.
_LOG_PREFERENCE_LIMIT = math.log(1e6)
_ROUNDING = 1e-14


class Reformulation(NamedTuple):
    """The normal equations of `B⁻¹ Ā`."""

    basis: Array
    basis_factors: LU
    tableau: Array
    theta: Array
    cholesky: Array


class Factors(NamedTuple):
    usual: Any
    reformulation: Reformulation
    unstable: Array


@dataclasses.dataclass(frozen=True)
class Partitioned:
    """`Normal` while that is stable, and then the normal equations of an equivalent problem.

    Near a degenerate optimum the basic columns, whose `Θ` is huge, do not span the rows, and their
    rounding buries what the others add to `Ā Θ Āᵀ`. Eliminating on them first leaves rows in which
    they are exactly zero, so that nothing is buried.
    """

    def entries(self, rows: int, columns: int) -> int:
        return rows * (2 * rows + columns)

    def prepare(self, constraints: Constraints) -> tuple[Constraints, FullRank]:
        return constraints, remove_dependent_rows(constraints)

    def factor(self, prepared: tuple[Constraints, FullRank], diagonal: Diagonal) -> Factors:
        usual = Normal().factor(prepared[0], diagonal)
        squares = jnp.square(usual.cholesky)
        cancelled = ~(jnp.diagonal(squares) > _UNSTABLE * squares.sum(axis=1))
        unstable = diagonal.troubled | cancelled.any()
        return Factors(usual, run_if(unstable, lambda: _reformulate(*prepared, diagonal)), unstable)

    def solve(
        self, prepared: tuple[Constraints, FullRank], factors: Factors, costs: Array, rows: Array
    ) -> tuple[Array, Array]:
        return run_if(
            factors.unstable,
            lambda: _solve(factors.reformulation, costs, rows),
            otherwise=Normal().solve(prepared[0], factors.usual, costs, rows),
        )


def _reformulate(constraints: Constraints, full: FullRank, diagonal: Diagonal) -> Reformulation:
    artificial = artificial_weights(full.dependent, diagonal)
    theta = jnp.concatenate([inverse_weights(constraints, diagonal), artificial])
    # Θ estimates the partition: it grows like 1 / μ for a basic variable, and falls like μ if not.
    limit = _LOG_PREFERENCE_LIMIT
    preference = jnp.exp(limit * jnp.tanh(jnp.log(theta) / (2 * limit)))
    basis = pivot_columns(full.columns * preference)
    basis_factors = LU.of(full.columns[:, basis])
    tableau = basis_factors.solve(full.columns)
    noise = _ROUNDING * jnp.max(jnp.abs(tableau), axis=0, initial=0)
    tableau = jnp.where(jnp.abs(tableau) > noise, tableau, 0).at[:, basis].set(jnp.eye(len(basis)))
    factor = persistent_cholesky(gram(tableau, theta), 0.0)
    return Reformulation(basis, basis_factors, tableau, theta, factor)


def _solve(system: Reformulation, costs: Array, rows: Array) -> tuple[Array, Array]:
    basis, basis_factors, tableau, theta, factor = system
    padded = jnp.pad(costs, (0, len(rows)))
    # The dual problem is shifted too, so that no huge Θ multiplies a difference of costs.
    reduced = padded - padded[basis] @ tableau
    multipliers = cholesky_solve(factor, basis_factors.solve(rows) + tableau @ (theta * reduced))
    dv = theta * (multipliers @ tableau - reduced)
    return dv[: len(costs)], basis_factors.solve_transposed(multipliers + padded[basis])
