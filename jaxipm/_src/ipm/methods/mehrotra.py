"""Mehrotra's predictor-corrector, as Lustig, Marsten and Shanno implement it."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm.methods.base import Method, Step
from jaxipm._src.ipm.methods.restraint import restrained
from jaxipm._src.ipm.newton import Direction, Newton

STEP_FRACTION = 0.99995


def predict(newton: Newton) -> tuple[Array, Array]:
    """The share of μ that the affine step would leave, and its second-order term.

    Lustig, Marsten and Shanno, eqs. 19 to 21.
    """
    affine = newton.direction(0.0).point
    steps = (jnp.minimum(step, 1) for step in newton.longest_steps(affine))
    reached = newton.problem.mu(newton.point.moved(affine, *steps))
    return reached / jnp.where(newton.mu > 0, newton.mu, 1), affine.t * affine.z


def damped_step(newton: Newton, direction: Direction, fraction: float, memory: Any) -> Step:
    """Go `fraction` of the way to the boundary in each space, but no more than a whole step."""
    primal_step, dual_step = (
        jnp.minimum(fraction * step, 1) for step in newton.longest_steps(direction.point)
    )
    point = newton.point.moved(direction.point, primal_step, dual_step)
    return Step(point, memory, primal_step, dual_step, direction.error)


@dataclasses.dataclass(frozen=True)
class Mehrotra(Method):
    """One affine solve to choose μ, and one more with the second-order term."""

    def step(self, newton: Newton, memory: Any) -> Step:
        left, second_order = predict(newton)
        mu = left**3 * newton.mu  # eq. 22
        direction = restrained(newton, mu).direction(mu - second_order)  # eq. 24
        return damped_step(newton, direction, STEP_FRACTION, memory)
