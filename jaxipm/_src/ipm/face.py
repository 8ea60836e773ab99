"""Which bounds are active at an optimum, judged without regard to the problem's units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.canonical import Answer, Form
from jaxipm._src.verify import Sizes, find_sizes

# A relative distance or dual below this is rounding.
NEGLIGIBLE = 1e-12
# The error of a row's value, beside its terms.
_ROUNDING = 1e-15
# The finish meets an active row at least this well.
_MET = 1e-8


class Standing(NamedTuple):
    """Where the variables, or the rows, stand at an answer, and what is large for each."""

    lower: Array
    upper: Array
    value: Array
    value_size: Array
    dual: Array
    dual_size: Array

    def hold(self, bound: Array) -> Array:
        """By how much the dual outweighs the distance from `bound`."""
        return jnp.abs(self.dual) / self.dual_size - jnp.abs(self.value - bound) / self.value_size


def standings(form: Form, sizes: Sizes, answer: Answer) -> tuple[Standing, Standing]:
    """The standing of the variables, and of the rows."""
    x, y, z = answer
    magnitudes = sizes.magnitudes

    def positive(size: Array) -> Array:
        return jnp.where(size > 0, size, 1)

    x_size = positive(jnp.abs(x) + sizes.x)
    z_size = sizes.columns + jnp.abs(form.c) + magnitudes.transposed_times(jnp.abs(y))
    row_size = positive(magnitudes.times(x_size))
    # The least that a row's dual must be to matter to one of its columns.
    y_size = 1 / positive(magnitudes.times(1 / z_size))
    return (
        Standing(form.lower, form.upper, x, x_size, z, z_size),
        Standing(form.row_lower, form.row_upper, form.A.times(x), row_size, y, y_size),
    )


def active_sides(form: Form, answer: Answer, vertex: Array) -> Array:
    """For each variable, then each row: 1 on its lower bound, -1 on its upper one, 0 between.

    The finish records its face: a dual is exactly zero unless its bound is held. In an iterate,
    each dual is weighed against its slack. A move to a `vertex` reaches bounds that have no dual.
    """
    n = len(answer.x)
    # A large bound says nothing of how small a slack can be, so sizes are measured from it.
    origin = jnp.clip(0, form.lower, form.upper)
    levels = form.A.times(origin)
    shifted = form._replace(
        lower=form.lower - origin,
        upper=form.upper - origin,
        row_lower=form.row_lower - levels,
        row_upper=form.row_upper - levels,
    )
    sizes = find_sizes(shifted)
    both = standings(shifted, sizes, answer._replace(x=answer.x - origin))
    lower, upper, value, value_size, dual, dual_size = map(jnp.concatenate, zip(*both, strict=True))

    at_lower = jnp.where(dual == 0, value - lower <= upper - value, dual > 0)
    rounding = jnp.pad(_ROUNDING * sizes.magnitudes.times(jnp.abs(answer.x)), (n, 0))
    slack = jnp.maximum(jnp.abs(value - jnp.where(at_lower, lower, upper)) - rounding, 0)
    slack = slack / value_size
    is_row = jnp.arange(len(dual)) >= n
    has_sides = (lower < upper) & (jnp.isfinite(lower) | jnp.isfinite(upper))
    agrees = ~has_sides | (dual == 0) | (slack <= is_row * _MET)
    recorded = agrees.all() & (has_sides & (dual == 0)).any()
    pressed = recorded | (jnp.abs(dual) / dual_size > slack - NEGLIGIBLE)
    held = jnp.where(dual == 0, vertex & (slack <= is_row * NEGLIGIBLE), pressed & has_sides)
    return jnp.where(held | (lower >= upper), jnp.where(at_lower, 1, -1), 0)
