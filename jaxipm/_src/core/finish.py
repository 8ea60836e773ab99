"""From a nearly optimal iterate to the optimum, by projection on the optimal face.

Mehrotra and Ye (1993). The face need not be a vertex, nor the basis square.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.core.cholesky import cholesky, cholesky_solve, safe_shift
from jaxipm._src.core.form import Answer, Form
from jaxipm._src.core.internal import Point, Problem
from jaxipm._src.core.matrix import Matrix
from jaxipm._src.core.scaling import unscale, variable_bounds


class Projector(NamedTuple):
    """Least squares with the active rows and the basic columns of `A`, on the smaller side."""

    A: Matrix
    row_weights: Array  # zero for a row that is not active
    column_weights: Array  # zero for a column that is not basic
    factor: Array

    @classmethod
    def of(cls, A: Matrix, row_weights: Array, column_weights: Array) -> Projector:
        m, n = A.shape
        gram, kept = (
            (A.row_gram(column_weights), row_weights > 0)
            if m <= n
            else (A.column_gram(row_weights), column_weights > 0)
        )
        gram = jnp.where(kept[:, None] & kept, gram, 0)
        factor = cholesky(gram, jnp.zeros(len(gram)), 4 * safe_shift(gram))
        return cls(A, row_weights, column_weights, factor)

    def solve(self, rows: Array, costs: Array) -> tuple[Array, Array]:
        """A short `dx` with `A dx = rows`, and a short `dy` with `Aᵀ dy = costs`, on the face."""
        A, (m, n) = self.A, self.A.shape
        active, basic = self.row_weights > 0, self.column_weights > 0
        if m <= n:
            rhs = jnp.stack([rows, A.times(self.column_weights * costs)])
            multipliers, dy = cholesky_solve(self.factor, jnp.where(active, rhs, 0))
            return self.column_weights * A.transposed_times(multipliers), dy
        rhs = jnp.stack([A.transposed_times(self.row_weights * rows), costs])
        dx, multipliers = cholesky_solve(self.factor, jnp.where(basic, rhs, 0))
        return dx, self.row_weights * A.times(multipliers)


def guess_face(problem: Problem, point: Point, previous: Point) -> Array:
    """For each entry of `(x, s)`: 1 on its lower bound, -1 on its upper one, 0 between them.

    A side is active if its slack fell faster than its dual (Tapia's indicator), which does not
    depend on the scaling.
    """
    return jnp.sign(problem.net(point.t * previous.z < point.z * previous.t))


def finish(form: Form, problem: Problem, point: Point, face: Array, passes: int) -> Answer:
    """The answer on `face` that is nearest to `point`. It is optimal if the face is the right one."""
    constraints, units = problem.constraints, problem.units
    n, equalities = constraints.columns, constraints.equalities
    lower, upper = variable_bounds(form)
    bound = jnp.where(face < 0, upper, lower)
    held = (face != 0) | (constraints.movable == 0)
    active = jnp.pad(held[n:], (equalities, 0), constant_values=True)
    sides = jnp.concatenate([form.row_lower[:equalities], jnp.where(held[n:], bound[n:], 0)])
    projector = Projector.of(form.A, active * units.rows**2, ~held[:n] * units.columns[:n] ** 2)

    def project(_: Array, guess: tuple[Array, Array]) -> tuple[Array, Array]:
        x, y = guess
        dx, dy = projector.solve(sides - form.A.times(x), form.c - form.A.transposed_times(y))
        return x + dx, y + dy

    x, y, _ = unscale(form, problem, point)
    guess = jnp.where(held[:n], bound[:n], x), jnp.where(active, y, 0)
    x, y = lax.fori_loop(0, passes, project, guess, unroll=passes == 1)
    z = jnp.where(held[:n], form.c - form.A.transposed_times(y), 0)
    # A dual of the wrong sign would price the other bound. Dropped, it shows as a residual.
    return Answer(
        x, jnp.where(y * constraints.by_row(face) < 0, 0, y), jnp.where(z * face[:n] < 0, 0, z)
    )
