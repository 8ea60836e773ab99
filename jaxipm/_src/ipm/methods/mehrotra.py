"""Mehrotra's predictor-corrector, as Lustig, Marsten and Shanno implement it."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from jaxipm._src.ipm.methods.base import Method, Step
from jaxipm._src.ipm.methods.gondzio import predict
from jaxipm._src.ipm.methods.restraint import restrained
from jaxipm._src.ipm.newton import Direction, Newton

STEP_FRACTION = 0.99995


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
