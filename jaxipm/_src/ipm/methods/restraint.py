"""A guard for problems with no interior, where the barrier alone would push a point to infinity."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm.newton import Newton

# The scaled `b` and `c` are at most 1, so a slack or a dual beyond this may be running away.
_FAR = 1e3


def restrained(newton: Newton, mu: Array) -> Newton:
    """The system in which the barrier at `mu` pushes no slack or dual that is already far out.

    Along a ray of zero cost, a dual falls with the infeasibility, and its slack `μ / z` grows until
    rounding ruins the solves. A cost of `μ / t` cancels that push, and fades with μ. Likewise, a
    bound that no feasible point leaves is moved out by `μ / z`, which holds its dual.
    """
    problem, (_, _, t, z), lacking = newton.problem, newton.point, newton.infeasibility
    cost, room = (jnp.where(values > _FAR, mu / values, 0) for values in (t, z))
    lacking = lacking._replace(costs=lacking.costs + problem.net(cost), sides=lacking.sides - room)
    return dataclasses.replace(newton, infeasibility=lacking)
