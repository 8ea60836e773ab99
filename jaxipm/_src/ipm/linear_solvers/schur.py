"""Normal equations with the dense columns split off (Lustig, Marsten and Shanno, section 4)."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.ipm.cholesky import cholesky_solve, persistent_cholesky
from jaxipm._src.ipm.control import select
from jaxipm._src.ipm.linear_solvers.base import Diagonal
from jaxipm._src.ipm.linear_solvers.normal import inverse_weights
from jaxipm._src.ipm.matrix import dense, gram
from jaxipm._src.ipm.scaled import Constraints
from jaxipm._src.lapack import triangular_solve

# A column is dense if it is well above the mean length, and has this many entries or half of all.
_DENSE_LENGTH = 50
_ABOVE_MEAN = 1.25
_MOST_DENSE_COLUMNS = 64
# The Schur complement loses the digits by which the dense columns outweigh a pivot of the rest.
_LEAST_PIVOT_SHARE = 1e-10
# The share of its diagonal that keeps the whole matrix definite where rows are dependent.
_ROUNDING = 1e-15
_GRADIENT_STEPS = 50
_GRADIENT_TOLERANCE = 1e-14


class DenseColumns(NamedTuple):
    """Shapes are fixed, so there are slots for dense columns, and some may be empty."""

    constraints: Constraints
    chosen: Array  # whether each column of A is dense
    slots: Array
    columns: Array


class Factors(NamedTuple):
    theta: Array
    sparse: Array  # the Cholesky factor L of eq. 29
    coupling: Array  # W = L⁻¹ A_d √Θ_d
    complement: Array  # the Cholesky factor of I + WᵀW
    deficient: Array
    shift: Array


@dataclasses.dataclass(frozen=True)
class Schur:
    """Cholesky of the sparse columns' `A Θ Aᵀ`, and a Schur complement for the dense ones.

    Attributes:
        fallback: Whether to turn to conjugate gradients when the sparse part loses rank.
    """

    fallback: bool = True

    def entries(self, rows: int, columns: int) -> int:
        return max(rows, min(columns, _MOST_DENSE_COLUMNS)) ** 2

    def prepare(self, constraints: Constraints) -> DenseColumns:
        (m, n), movable = constraints.A.shape, constraints.movable
        A = dense(constraints.A) * movable[:n]
        lengths = (A != 0).sum(axis=0)
        mean = (lengths.sum() + movable[n:].sum()) / jnp.maximum(movable.sum(), 1)
        long = (lengths >= min(_DENSE_LENGTH, max(m / 2, 2))) & (lengths > _ABOVE_MEAN * mean)
        slots = jnp.argsort(-lengths)[:_MOST_DENSE_COLUMNS]
        chosen = jnp.zeros(n, bool).at[slots].set(long[slots])
        return DenseColumns(constraints, chosen, slots, A[:, slots] * long[slots])

    def factor(self, prepared: DenseColumns, diagonal: Diagonal) -> Factors:
        constraints = prepared.constraints
        theta = inverse_weights(constraints, diagonal)
        rest = gram(constraints.A, jnp.where(prepared.chosen, 0, theta[: constraints.columns]))
        weighted = prepared.columns * jnp.sqrt(theta[prepared.slots])
        # A floor under the pivots of the sparse part, which the paper sets one by one.
        dense_diagonal = (weighted**2).sum(axis=1)
        floor = _LEAST_PIVOT_SHARE * dense_diagonal * self.fallback
        pivots = constraints.by_row(theta) + diagonal.noise_shift
        sparse = persistent_cholesky(rest, pivots + floor)
        coupling = triangular_solve(sparse, weighted)
        complement = persistent_cholesky(coupling.T @ coupling, 1.0)
        deficient = (jnp.diagonal(sparse) ** 2 * _LEAST_PIVOT_SHARE**0.5 < floor).any()
        shift = _ROUNDING * (jnp.diagonal(rest) + dense_diagonal) + diagonal.noise_shift
        return Factors(theta, sparse, coupling, complement, deficient, shift)

    def solve(
        self, prepared: DenseColumns, factors: Factors, costs: Array, rows: Array
    ) -> tuple[Array, Array]:
        constraints, theta = prepared.constraints, factors.theta

        def by_complement(rhs: Array) -> Array:
            half = triangular_solve(factors.sparse, rhs)
            dense_part = cholesky_solve(factors.complement, half @ factors.coupling)
            half = half - factors.coupling @ dense_part
            return triangular_solve(factors.sparse, half, transposed=True)

        dy = _conjugate_gradients(
            lambda y: (
                constraints.times(theta * constraints.transposed_times(y)) + factors.shift * y
            ),
            by_complement,
            rows + constraints.times(theta * costs),
            jnp.where(factors.deficient, _GRADIENT_STEPS, 0),
        )
        return theta * (constraints.transposed_times(dy) - costs), dy


class _Search(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    product: Array
    best: tuple[Array, Array]
    steps: Array


def _conjugate_gradients(
    times: Callable[[Array], Array], precondition: Callable[[Array], Array], rhs: Array, most: Array
) -> Array:
    """`precondition(rhs)`, improved by up to `most` steps.

    The matrix may be singular, where the steps diverge in the end, so the best one is kept.
    """
    norm = jnp.linalg.norm

    def unfinished(last: _Search) -> Array:
        inaccurate = last.best[0] > _GRADIENT_TOLERANCE * norm(rhs)
        return (last.steps < most) & inaccurate & (last.product > 0)

    def advance(last: _Search) -> _Search:
        preconditioned = precondition(last.residual)
        product = last.residual @ preconditioned
        direction = preconditioned + product / last.product * last.direction
        image = times(direction)
        length = product / (direction @ image)
        solution, residual = last.solution + length * direction, last.residual - length * image
        best = select(norm(residual) < last.best[0], (norm(residual), solution), last.best)
        return _Search(solution, residual, direction, product, best, last.steps + 1)

    guess = precondition(rhs)
    residual = rhs - times(guess)
    first = _Search(
        guess, residual, jnp.zeros_like(rhs), jnp.array(1.0), (norm(residual), guess), jnp.array(0)
    )
    return lax.while_loop(unfinished, advance, first).best[1]
