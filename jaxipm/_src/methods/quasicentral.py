"""Following the quasicentral path, `A x = b` and `X Z e = μ e` (Argáez and Velázquez)."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.core.internal import Point, Problem
from jaxipm._src.core.newton import Newton
from jaxipm._src.core.standard_form import StandardForm, infeasibility_norms
from jaxipm._src.methods.base import Method, Step

_TAU = 0.99
_GAMMA = 0.9
_FIRST = 0.1
_SHRINK = 1e-2
_POWER = 1.0
_LEAST = 1e-4
_ARMIJO = 1e-4
_SHORTEST_STEP = 1e-10


class Memory(NamedTuple):
    """Both are in the unit of the scaled objective."""

    mu: Array
    infeasibility: Array  # ‖b − A x‖², kept up by step 3d


@dataclasses.dataclass(frozen=True)
class Quasicentral(Method):
    """Algorithm 3.1: Newton steps with a line search at one μ, until the path is near."""

    def init(self, problem: Problem, point: Point) -> tuple[Point, Memory]:
        point = _stretched(problem, point)
        infeasibility = infeasibility_norms(problem, point)[0] ** 2 / problem.units.objective
        return point, Memory(_FIRST * problem.mu(point), infeasibility)

    def step(self, newton: Newton, memory: Memory) -> Step:
        problem, point = newton.problem, newton.point
        direction, error = newton.direction(memory.mu)
        longest = jnp.minimum(_TAU * jnp.minimum(*newton.longest_steps(direction)), 1)
        # Along a Newton direction, the slope of the merit function is minus the proximity.
        slope = -proximity(problem, point, memory)

        def too_long(length: Array) -> Array:
            change = merit_change(problem, point, direction, length, memory)
            return (change > _ARMIJO * length * slope) & (length > _SHORTEST_STEP)

        length = lax.while_loop(too_long, lambda length: length / 2, longest)
        point = point.moved(direction, length, length)
        memory = memory._replace(infeasibility=(1 - length) ** 2 * memory.infeasibility)
        distance = proximity(problem, point, memory) / problem.side_count**_POWER
        next_mu = jnp.maximum(_SHRINK * distance, _LEAST * memory.mu)
        mu = jnp.where(distance <= _GAMMA * memory.mu, next_mu, memory.mu)
        return Step(point, memory._replace(mu=mu), length, length, error)


def proximity(problem: Problem, point: Point, memory: Memory) -> Array:
    """`‖A x − b‖² + ‖(X Z)^(-1/2) (X Z e − μ e)‖²`."""
    products = jnp.where(problem.G != 0, point.t * point.z, 1)
    return memory.infeasibility + (problem.present * (products - memory.mu) ** 2 / products).sum()


def merit_change(
    problem: Problem, point: Point, direction: Point, length: Array, memory: Memory
) -> Array:
    """The change in `½ ‖A x − b‖² + Σ (x z − μ ln(x z))`, free of the rounding of its value."""
    dt = length * direction.t / point.t
    dz = length * direction.z / jnp.where(problem.G != 0, point.z, 1)
    terms = point.t * point.z * (dt + dz + dt * dz) - memory.mu * (jnp.log1p(dt) + jnp.log1p(dz))
    return memory.infeasibility * length * (length / 2 - 1) + (problem.present * terms).sum()


def _stretched(problem: Problem, point: Point) -> Point:
    """`(ζ x, z)` with `y = 0`, so that the primal error is at least the dual one (section 4)."""
    form = StandardForm.of(problem)

    def at(zeta: Array) -> Point:
        v = form.corner + zeta * (point.v - form.corner)
        v = jnp.where(form.signs != 0, v, point.v)
        return problem.interior(v, jnp.zeros_like(point.y), zeta * point.t, point.z)

    def too_small(zeta: Array) -> Array:
        primal, dual = infeasibility_norms(problem, at(zeta))
        return (primal < dual) & (zeta < 2**20)

    zeta = lax.while_loop(too_small, lambda zeta: 2 * zeta, jnp.array(1.0))
    return at(jnp.where(zeta < 2**20, zeta, 1))
