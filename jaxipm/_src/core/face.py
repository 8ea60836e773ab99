"""Which bounds are active at an optimum, judged without regard to the problem's units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.core.form import Answer, Form
from jaxipm._src.core.verify import Sizes

# A relative distance or dual below this is rounding.
NEGLIGIBLE = 1e-12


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


def active_sides(form: Form, sizes: Sizes, answer: Answer) -> list[Array]:
    """For the variables, and the rows: 1 on the lower bound, -1 on the upper one, 0 between."""

    def sides(standing: Standing) -> Array:
        lower, upper, value, _, dual, _ = standing
        at_lower = jnp.where(dual == 0, value - lower <= upper - value, dual > 0)
        held = standing.hold(jnp.where(at_lower, lower, upper)) > -NEGLIGIBLE
        return jnp.where(held | (lower == upper), jnp.where(at_lower, 1, -1), 0)

    return [sides(standing) for standing in standings(form, sizes, answer)]
