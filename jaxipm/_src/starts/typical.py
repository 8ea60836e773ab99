"""A start that costs no factorisation, for well-scaled problems."""

import jax.numpy as jnp
from jax import Array

from jaxipm._src.core.internal import Point, Problem, over_sides


def typical_start(problem: Problem) -> Point:
    """A centred point whose slacks have the size of a typical `b`, and duals of a typical `c`."""
    # In a box, the duals of the bounds may have to carry the whole cost.
    boxed = (over_sides(problem.present)[: problem.constraints.columns] > 1).astype(problem.c.dtype)
    slack, dual = 2 * _typical(problem.b), (0.5 + boxed.mean()) * _typical(problem.c)
    t = jnp.maximum(-problem.h, slack)
    v, y = problem.net(t + problem.h), jnp.zeros_like(problem.b)
    return problem.interior(v, y, t, dual * slack / t)


def _typical(values: Array) -> Array:
    count = (values != 0).sum().astype(values.dtype)
    return jnp.where(count > 0, jnp.abs(values).sum() / jnp.maximum(count, 1), 1)
