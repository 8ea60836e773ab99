"""From a nearly optimal iterate to the optimum, by projection on the optimal face.

Mehrotra and Ye (1993). The face need not be a vertex, nor the basis square.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.canonical import Answer, Form
from jaxipm._src.ipm.control import largest
from jaxipm._src.ipm.gram import Gram, factor_gram, solve_each
from jaxipm._src.ipm.internal import Problem, Units
from jaxipm._src.ipm.matrix import Matrix
from jaxipm._src.ipm.scaling import variable_bounds

# A degenerate face makes the Gram matrix singular, so its shift needs a margin. Dependent rows with
# float32 sides disagree, and the shift must then also keep that from being magnified.
_CAUTION = 4
_FLOAT32_CAUTION = 4e4
# A value this small beside the largest, in scaled units, is what rounding left of a zero.
_NOISE = 4e-15


class Projector(NamedTuple):
    """Least squares with the active rows and the basic columns of `A`, on the smaller side."""

    A: Matrix
    row_weights: Array  # zero for a row that is not active
    column_weights: Array  # zero for a column that is not basic
    gram: Gram

    @classmethod
    def of(cls, A: Matrix, row_weights: Array, column_weights: Array, caution: float) -> Projector:
        m, n = A.shape
        short, long = (row_weights, column_weights) if m <= n else (column_weights, row_weights)
        gram = factor_gram(A, long, jnp.zeros_like(short), kept=short > 0, caution=caution)
        return cls(A, row_weights, column_weights, gram)

    def solve(self, rows: Array, costs: Array) -> tuple[Array, Array]:
        """A short `dx` with `A dx = rows`, and a short `dy` with `Aᵀ dy = costs`, on the face."""
        A, (m, n) = self.A, self.A.shape
        if m <= n:
            rhs = jnp.stack([rows, A.times(self.column_weights * costs)])
            multipliers, dy = solve_each(self.gram, jnp.where(self.row_weights > 0, rhs, 0))
            return self.column_weights * A.transposed_times(multipliers), dy
        rhs = jnp.stack([A.transposed_times(self.row_weights * rows), costs])
        dx, multipliers = solve_each(self.gram, jnp.where(self.column_weights > 0, rhs, 0))
        return dx, self.row_weights * A.times(multipliers)


class Face(NamedTuple):
    """Equations to meet: `A x = sides` in the active rows, `Aᵀy = costs` in the basic columns."""

    active: Array
    basic: Array
    sides: Array
    costs: Array
    x: Array  # the point to start from
    y: Array


def optimal_face(form: Form, problem: Problem, near: Answer, guess: Array) -> Face:
    """The equations of the optimum, if `guess` is its face."""
    constraints = problem.constraints
    n, equalities = constraints.columns, constraints.equalities
    lower, upper = variable_bounds(form)
    held = (guess != 0) | (constraints.movable == 0)
    bound = jnp.where(held, jnp.where(guess < 0, upper, lower), 0)
    active = jnp.pad(held[n:], (equalities, 0), constant_values=True)
    sides = jnp.concatenate([form.row_lower[:equalities], bound[n:]])
    x, y = jnp.where(held[:n], bound[:n], near.x), jnp.where(active, near.y, 0)
    return Face(active, ~held[:n], sides, form.c, x, y)


def project(form: Form, units: Units, face: Face, passes: int) -> Answer:
    """The answer that meets the equations and is nearest to where the face starts."""
    A = form.A
    column_weights = face.basic * units.columns[: len(face.x)] ** 2
    rounded = form.layout.uncertainty.in_sides
    caution, passes = (_FLOAT32_CAUTION, passes + 1) if rounded else (_CAUTION, passes)
    projector = Projector.of(A, face.active * units.rows**2, column_weights, caution)

    def correct(_: Array, last: tuple[Array, Array]) -> tuple[Array, Array]:
        x, y = last
        dx, dy = projector.solve(face.sides - A.times(x), face.costs - A.transposed_times(y))
        return x + dx, y + dy

    x, y = lax.fori_loop(0, passes, correct, (face.x, face.y), unroll=passes == 1)
    # A huge cost or a far bound would magnify the noise in a zero.
    x = jnp.where(face.basic, without_noise(x, units.columns[: len(x)], _NOISE), x)
    y = without_noise(y, units.rows, _NOISE)
    return Answer(x, y, jnp.where(face.basic, 0, face.costs - A.transposed_times(y)))


def without_noise(values: Array, units: Array, fraction: Array | float) -> Array:
    """Zeros for the values that are below this fraction of the largest, in their units."""
    sizes = jnp.abs(values / units)
    return jnp.where(sizes <= fraction * largest(sizes), 0, values)


def with_signs_of(problem: Problem, guess: Array, answer: Answer) -> Answer:
    """A dual of the wrong sign would price the other bound. Dropped, it shows as a residual."""
    x, y, z = answer
    y = jnp.where(y * problem.constraints.by_row(guess) < 0, 0, y)
    return Answer(x, y, jnp.where(z * guess[: len(z)] < 0, 0, z))


def finish(form: Form, problem: Problem, near: Answer, guess: Array) -> Answer:
    """The answer on the guessed face that is nearest to `near`: the optimum, if it is right."""
    face = optimal_face(form, problem, near, guess)
    return with_signs_of(problem, guess, project(form, problem.units, face, passes=1))
