"""A start that costs no factorisation, for well-scaled problems."""

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm.internal import Point, Problem, over_sides


def typical_start(problem: Problem) -> Point:
    """A centred point whose slacks have the size of a typical `b`, and duals of a typical `c`."""
    # In a box, the duals of the bounds may have to carry the whole cost.
    constraints = problem.constraints
    boxed = (over_sides(problem.present)[: constraints.columns] > 1).sum(dtype=problem.c.dtype)
    boxed /= jnp.maximum(constraints.movable[: constraints.columns].sum(), 1)
    slack, dual = 2 * typical_size(problem.b), (0.5 + boxed) * typical_size(problem.c)
    t = jnp.maximum(-problem.h, slack)
    v, y = problem.net(t + problem.h), jnp.zeros_like(problem.b)
    return problem.interior(v, y, t, dual * slack / t)


def typical_size(values: Array) -> Array:
    """The mean magnitude of the nonzeros, or 1 if there are none."""
    count = (values != 0).sum().astype(values.dtype)
    return jnp.where(count > 0, jnp.abs(values).sum() / jnp.maximum(count, 1), 1)
