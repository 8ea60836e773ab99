"""A starting point from the solution of a nearby problem."""

import jax.numpy as jnp
from jax import Array

from jaxipm._src.canonical import Answer, Form
from jaxipm._src.ipm.control import cast, largest
from jaxipm._src.ipm.internal import Point, Problem, over_sides
from jaxipm._src.solution import Solution

_LEAST_MU = 1e-6


def answer_of(form: Form, solution: Solution) -> Answer:
    """The point and the duals of a solution, with the signs of a minimisation."""
    x, y_eq, y_ub, z = cast((solution.x, solution.y_eq, solution.y_ub, solution.z), jnp.float64)
    sense = form.layout.sense
    return Answer(x, sense * jnp.concatenate([y_eq, y_ub]), sense * z)


def warm_point(form: Form, problem: Problem, near: Answer, least_mu: Array | float = 0.0) -> Point:
    """An answer, moved inside the bounds by about as much as the data has changed.

    An optimum lies on the boundary, where Newton steps are blocked. So the smaller of each slack
    and its dual is raised, until their product is a μ that matches the new residuals.
    """
    constraints, units, (x, y, z) = problem.constraints, problem.units, near
    equalities, dtype = constraints.equalities, problem.c.dtype
    values = jnp.concatenate([x, form.A.times(x)[equalities:]])
    v = constraints.movable * (values - units.origin) / (units.primal * units.columns)
    net = jnp.concatenate([z, y[equalities:]]) * units.columns / units.dual
    v, y, net = cast((v, y / (units.dual * units.rows), net), dtype)

    t, z = problem.G * v - problem.h, problem.G * net
    point = problem.interior(v, y, jnp.maximum(t, 0), jnp.maximum(z, 0))
    change = largest(jnp.concatenate([part.ravel() for part in problem.infeasibility(point)]))
    # A bound that has moved away leaves a slack and a dual that are both large.
    stranded = jnp.where(point.t * point.z > 2 * least_mu, jnp.minimum(point.t, point.z), 0)
    change = jnp.maximum(change, largest(stranded))
    mu = jnp.clip(change**1.5 / 10, _LEAST_MU, 1)
    mu = jnp.maximum(mu, least_mu).astype(dtype)

    # A net dual says nothing of what two sides have in common.
    z = point.z + (over_sides(problem.present) > 1) * mu / jnp.maximum(point.t.max(0), mu**0.5)
    larger = jnp.maximum(jnp.maximum(point.t, z), mu**0.5)
    return problem.interior(v, y, jnp.maximum(point.t, mu / larger), jnp.maximum(z, mu / larger))
