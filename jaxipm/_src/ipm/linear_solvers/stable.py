"""Hughes' null-space reduction, which never divides by a slack or a dual."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.ipm.control import take_or_zero
from jaxipm._src.ipm.linear_solvers.base import Diagonal
from jaxipm._src.ipm.linear_solvers.basis import artificial_weights, remove_dependent_rows
from jaxipm._src.ipm.scaled import Constraints
from jaxipm._src.lapack import LU

# Pivoting needs the shift only against dependent free columns, so a sliver of it is enough.
_SHIFT_FRACTION = 1e-4
_LEAST_SHIFT = 1e-12
_ESTIMATE_PASSES = 2


class Reduction(NamedTuple):
    """`Ā = [B E]`, with one unknown for each column: its step if in `E`, a row's `dy` if in `B`."""

    basis: Array
    basis_factors: LU
    place: Array  # of each variable in B, the artificial ones too, or m if it is not there
    basic: Array  # whether each entry of v is in B
    row_of: Array  # the row that each column of B stands for
    unknown_of: Array  # the reverse, and past the last unknown for a removed row
    frame: Array  # by unknown: that row of Ā, or a column of N = [−B⁻¹E; I] (eq. 3.2.1)
    give: Array  # by unknown: that row's column of B⁻¹, or zero
    dependent: Array


class Factors(NamedTuple):
    jacobian: LU
    norm: Array
    slack: Array
    dual: Array
    artificial_weights: Array


@dataclasses.dataclass(frozen=True)
class Stable:
    """LU of `J = [−Z N, X Āᵀ]` (Hughes, eqs. 3.1.10 and 3.2.5), with each pair `(x, z)` of size 1.

    `J` is nonsingular at a unique, nondegenerate optimum, and its order is the length of `v`.
    """

    def entries(self, rows: int, columns: int) -> int:
        return (2 * rows + columns) * (rows + columns)

    def prepare(self, constraints: Constraints) -> Reduction:
        columns, dependent, basis = remove_dependent_rows(constraints)
        m, size = len(basis), len(constraints.movable)
        matrix, basis_factors = columns[:, :size], LU.of(columns[:, basis])
        place = jnp.full(size + m, m).at[basis].set(jnp.arange(m))
        basic = place[:size] < m
        kept_rows = jnp.append(jnp.argsort(dependent), m)
        row_of = jnp.where(basic, kept_rows[jnp.cumsum(basic) - 1], m)
        unknown_of = jnp.full(m + 1, size).at[row_of].set(jnp.arange(size))[:m]
        null_space = jnp.eye(size) - take_or_zero(basis_factors.solve(matrix), place[:size])
        frame = jnp.where(basic, take_or_zero(matrix, row_of).T, null_space)
        inverse = basis_factors.solve((jnp.arange(m)[:, None] == row_of).astype(float))
        give, indices = take_or_zero(inverse, place[:size]), (place, basic, row_of, unknown_of)
        return Reduction(basis, basis_factors, *indices, frame, give, dependent)

    def factor(self, prepared: Reduction, diagonal: Diagonal) -> Factors:
        slack, shift = diagonal.slack, diagonal.primal_shift
        shift = jnp.where(shift > 0, jnp.maximum(_SHIFT_FRACTION * shift, _LEAST_SHIFT), 0)
        dual = diagonal.dual + slack * jnp.pad(shift, (0, len(slack) - len(shift)))
        # The slack of a row with no bounds is free, and its equation then just says dy = 0.
        size = jnp.abs(slack) + jnp.abs(dual)
        slack, dual = slack / size, dual / size
        artificial = artificial_weights(prepared.dependent, diagonal)
        give = prepared.give * take_or_zero(artificial, prepared.row_of)
        matrix = jacobian(prepared, slack, dual) + dual[:, None] * give
        norm = jnp.max(jnp.abs(matrix).sum(axis=0))
        return Factors(LU.of(matrix), norm, slack, dual, artificial)

    def solve(
        self, prepared: Reduction, factors: Factors, costs: Array, rows: Array
    ) -> tuple[Array, Array]:
        basis, basis_factors, place, basic, row_of, unknown_of, frame, give, _ = prepared
        size, particular = len(costs), take_or_zero(basis_factors.solve(rows), place)
        dv, contradiction = particular[:size], particular[size:]
        unknowns = factors.jacobian.solve(factors.slack * costs + factors.dual * dv)
        yielded = unknowns * take_or_zero(factors.artificial_weights, row_of)
        dv = dv + frame @ jnp.where(basic, 0, unknowns) - give @ yielded
        # This part of dy is in the null space of Āᵀ, and zero unless removed rows contradict.
        prices = jnp.pad(contradiction / factors.artificial_weights, (size, 0))
        dy = take_or_zero(unknowns, unknown_of) + basis_factors.solve_transposed(prices[basis])
        return jnp.where(factors.slack == 0, 0, dv), dy


def jacobian(prepared: Reduction, slack: Array, dual: Array) -> Array:
    """The reduced matrix, up to the order and signs of its columns."""
    return jnp.where(prepared.basic, slack[:, None], -dual[:, None]) * prepared.frame


def condition_estimate(factors: Factors) -> Array:
    """A lower bound on the condition number in the 1-norm, seldom far off (Hager, 1984)."""
    order = len(factors.slack)

    def improve(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        gradient = factors.jacobian.solve_transposed(jnp.where(carry[0] < 0, -1.0, 1.0))
        worst = jnp.arange(order) == jnp.argmax(jnp.abs(gradient))
        image = factors.jacobian.solve(worst.astype(float))
        return image, jnp.maximum(carry[1], jnp.abs(image).sum())

    first = jnp.ones(order), jnp.array(0.0)
    return factors.norm * lax.fori_loop(0, _ESTIMATE_PASSES + 1, improve, first)[1]
