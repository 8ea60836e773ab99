"""What holds on the central path, where each slack times its dual is μ."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxipm._src.core.control import largest
from jaxipm._src.core.form import Answer, Form
from jaxipm._src.core.verify import Sizes

# A slack is a difference, so it is known no better than this share of the terms' own accuracy.
_TERM_WEIGHT = 1e-4


def central_slacks(dual: Array, lower: Array, upper: Array, mu: Array) -> tuple[Array, Array]:
    """The distances to the two bounds at which the net dual is `μ / below − μ / above`.

    Unlike `x − lower`, they keep their relative accuracy however near the bound is.
    """
    width = upper - lower
    spread = 2 * mu / width
    near = 2 * mu / (jnp.abs(dual) + spread + jnp.hypot(dual, spread))
    far = jnp.where(jnp.isinf(width), jnp.inf, width - near)
    return jnp.where(dual > 0, near, far), jnp.where(dual > 0, far, near)


def off_centre(form: Form, sizes: Sizes, answer: Answer, mu: Array) -> Array:
    """The largest relative error of a slack, against the one that its dual calls for."""
    x, y, z = answer

    def error(value: Any, terms: Any, dual: Any, lower: Any, upper: Any) -> Array:
        below, above = central_slacks(dual, lower, upper, mu)
        slack = jnp.minimum(below, above)
        actual = jnp.where(dual > 0, value - lower, upper - value)
        has_sides = (lower < upper) & (jnp.isfinite(lower) | jnp.isfinite(upper))
        return largest(jnp.where(has_sides, (actual - slack) / (slack + _TERM_WEIGHT * terms), 0))

    row_terms = sizes.rows + sizes.magnitudes.times(jnp.abs(x))
    return jnp.maximum(
        error(x, jnp.abs(x), z, form.lower, form.upper),
        error(form.A.times(x), row_terms, y, form.row_lower, form.row_upper),
    )
