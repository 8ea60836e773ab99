"""From the user's units to the internal problem, and back."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._src.core.control import cast, largest
from jaxipm._src.core.form import Answer, Form
from jaxipm._src.core.internal import Constraints, Point, Problem, Units
from jaxipm._src.core.matrix import Matrix


def equilibrate(A: Matrix, passes: int) -> tuple[Array, Array]:
    """Row and column scales that even out the lengths of the rows and columns (Ruiz, 2001).

    They depend on the matrix alone, so a matrix that a batch shares is scaled once.
    """
    squares, (m, n) = A.map(jnp.square), A.shape

    def inverse(lengths: Array) -> Array:
        return lax.rsqrt(jnp.where(lengths > 0, lengths, 1))

    def sweep(_: Array, weights: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, columns = weights
        return (
            rows * inverse(rows * squares.times(columns)),
            columns * inverse(columns * squares.transposed_times(rows)),
        )

    _, columns = lax.fori_loop(0, passes, sweep, (jnp.ones(m), jnp.ones(n)), unroll=passes == 1)
    # Rows of unit length match the coefficient of their slack.
    return inverse(squares.times(columns)), jnp.sqrt(columns)


def variable_bounds(form: Form) -> tuple[Array, Array]:
    """The bounds of `(x, s)`."""
    equalities = form.layout.equalities
    return (
        jnp.concatenate([form.lower, form.row_lower[equalities:]]),
        jnp.concatenate([form.upper, form.row_upper[equalities:]]),
    )


def _side_signs(form: Form) -> np.ndarray:
    layout, (m, n) = form.layout, form.A.shape
    lengths = [n, m - layout.equalities]
    blocks = [layout.column_signs or (1,), layout.row_signs or (1,)]
    if any(len(signs) == 2 for signs in blocks):
        return np.repeat([[1.0], [-1.0]], sum(lengths), axis=1)
    return np.repeat([float(signs[0]) for signs in blocks], lengths)[None]


def scale(form: Form, passes: int, dtype: Any = jnp.float64) -> Problem:
    """The internal problem. Its `units` stay in float64."""
    equalities = form.layout.equalities
    rows, x_scales = equilibrate(form.A, passes)
    columns = jnp.concatenate([x_scales, 1 / rows[equalities:]])
    lower, upper = variable_bounds(form)
    movable = (lower < upper).astype(float)

    # Measuring from the point of the box nearest to zero removes the fixed variables.
    origin = jnp.clip(0, lower, upper)
    b = jnp.pad(form.row_lower[:equalities], (0, len(rows) - equalities))
    b = rows * (b - Constraints(form.A, movable).times(origin))
    c = movable * columns * jnp.pad(form.c, (0, len(rows) - equalities))
    signs = _side_signs(form)
    h = signs * (jnp.where(signs > 0, lower, upper) - origin) / columns
    present = jnp.isfinite(h) & (movable > 0)

    # The nearest bound sets the unit, since far ones are often stand-ins for infinity.
    nearest = jnp.min(jnp.where(present & (h < 0), -h, jnp.inf))
    primal = jnp.maximum(largest(b), jnp.where(jnp.isfinite(nearest), nearest, 0))
    primal, dual = (jnp.where(unit > 0, unit, 1) for unit in (primal, largest(c)))
    data = (
        Constraints(form.A.scaled(rows, x_scales), movable),
        b / primal,
        c / dual,
        signs * present,
        jnp.where(present, h / primal, -1),
    )
    return Problem(*cast(data, dtype), Units(origin, columns, rows, primal, dual))


def relaxed(form: Form, problem: Problem) -> Problem:
    """The problem with its bounds moved out by the rounding of the data.

    That leaves an interior where bounds meet, or cross by rounding, and so keeps the duals finite.
    """
    from jaxipm._src.core.newton import E
    units = problem.units
    size = jnp.abs(problem.G * problem.h + units.origin / (units.primal * units.columns))
    rounding = 1e-7 if form.layout.rounded else E("RR", 1e-14)
    return problem._replace(h=problem.h - problem.present * (rounding * size + E("RA", 0)))


def user_variables(problem: Problem, point: Point) -> Array:
    """`(x, s)` in the user's units."""
    units = problem.units
    return units.origin + units.primal * units.columns * point.v


def unscale(form: Form, problem: Problem, point: Point) -> Answer:
    """The answer that a point stands for."""
    units, constraints = problem.units, problem.constraints
    n = constraints.columns
    z = units.dual * problem.net(point.z) / units.columns
    # An inequality takes the dual of its sides, which has the right sign and is accurate when small.
    has_sides = constraints.by_row(constraints.movable) > 0
    y = jnp.where(has_sides, constraints.by_row(z), units.dual * units.rows * point.y)
    z = jnp.where(constraints.movable[:n] > 0, z[:n], form.c - form.A.transposed_times(y))
    return Answer(user_variables(problem, point)[:n], y, z)
