"""Mehrotra's predictor-corrector, as Lustig, Marsten and Shanno implement it."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from jaxipm._src.core.newton import Newton
from jaxipm._src.methods.base import Method, Step
from jaxipm._src.methods.gondzio import predict

STEP_FRACTION = 0.99995


@dataclasses.dataclass(frozen=True)
class Mehrotra(Method):
    """One affine solve to choose μ, and one more with the second-order term."""

    def step(self, newton: Newton, memory: Any) -> Step:
        left, second_order = predict(newton)
        direction = newton.direction(left**3 * newton.mu - second_order)  # eqs. 22 and 24
        primal_step, dual_step = (
            jnp.minimum(STEP_FRACTION * step, 1) for step in newton.longest_steps(direction.point)
        )
        point = newton.point.moved(direction.point, primal_step, dual_step)
        return Step(point, memory, primal_step, dual_step, direction.error)
