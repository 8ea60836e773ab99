"""A start that costs no factorisation, for well-scaled problems."""

import jax.numpy as jnp
from jax import Array

from jaxipm._src.core.internal import Point, Problem


def typical_start(problem: Problem) -> Point:
    """A centred point whose slacks have the size of a typical `b`, and duals of a typical `c`."""
    slack, dual = 2 * _typical(problem.b), _typical(problem.c) / 2
    t = jnp.maximum(-problem.h, slack)
    v, y = problem.net(t + problem.h), jnp.zeros_like(problem.b)
    return problem.interior(v, y, t, dual * slack / t)


def _typical(values: Array) -> Array:
    count = (values != 0).sum().astype(values.dtype)
    return jnp.where(count > 0, jnp.abs(values).sum() / jnp.maximum(count, 1), 1)
