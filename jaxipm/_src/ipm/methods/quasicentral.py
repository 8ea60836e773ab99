"""Following the quasicentral path, `A x = b` and `X Z e = μ e` (Argáez and Velázquez)."""

import dataclasses
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.ipm.control import run_if
from jaxipm._src.ipm.methods.base import Method, Step
from jaxipm._src.ipm.methods.restraint import restrained
from jaxipm._src.ipm.newton import Newton
from jaxipm._src.ipm.scaled import Point, Problem
from jaxipm._src.ipm.standard_form import StandardForm, infeasibility_norms, relative_gap

# After a step this short, the next only moves away from the boundary, with a μ this much larger.
_JAMMED, _RELEASE = 1e-2, 1e8
_ARMIJO = 1e-4
_SHORTEST_STEP = 1e-10
_LARGEST_STRETCH = 2.0**20
# τ, which rises as the gap closes.
_STEP_FRACTIONS = (0.999, 0.99995)
# γ, for each pair (x, z).
_WIDTH = 100.0
# The values that a new μ may take, as shares of the mean complementarity.
_SHARES = (1e-5, 1e-3, 0.003, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.22, 0.3, 0.45)
_LEAST_EARLY_SHARE = 0.02


class Memory(NamedTuple):
    """The first two are in the unit of the scaled objective."""

    mu: Array  # of the last step
    infeasibility: Array  # ‖b − A x‖², kept up as in step 3d
    near: Array  # whether the point passed the proximity test, so that μ may change
    jammed: Array


@dataclasses.dataclass(frozen=True)
class Quasicentral(Method):
    """Algorithm 3.1: Newton steps with a line search at one μ, until the path is near.

    The paper's neighbourhood and rule for μ take far more iterations than it reports. Ours grows
    with the number of variables, and a new μ is the one whose step does most.
    """

    default_start: ClassVar[str] = "quasicentral"
    patience: ClassVar[int] = 30

    def init(self, problem: Problem, point: Point) -> tuple[Point, Memory]:
        point = _stretched(problem, point)
        infeasibility = infeasibility_norms(problem, point)[0] ** 2 / problem.units.objective
        return point, Memory(problem.mu(point), infeasibility, jnp.array(True), jnp.array(False))

    def step(self, newton: Newton, memory: Memory) -> Step:
        problem = newton.problem
        fraction = jnp.clip(1 - relative_gap(problem, newton.point), *_STEP_FRACTIONS)
        mu = run_if(memory.near, lambda: _best_mu(newton, fraction), otherwise=memory.mu)
        mu = jnp.where(memory.jammed, _RELEASE * newton.mu, mu)
        step = searched_step(newton, memory._replace(mu=mu), fraction, _WIDTH * problem.side_count)
        # With no optimum, the steps jam. A larger μ lets the point run off along a certificate.
        near = step.memory.near | memory.jammed
        jammed = (step.primal_step < _JAMMED) & ~memory.jammed
        return step._replace(memory=step.memory._replace(near=near, jammed=jammed))


def searched_step(newton: Newton, memory: Memory, fraction: Array, width: Array) -> Step:
    """Step 3 at the μ in `memory`, with τ = `fraction`, and the proximity test at γ = `width`."""
    direction, error = restrained(newton, memory.mu).direction(memory.mu)
    length = _line_search(newton, direction, fraction, memory)
    point = newton.point.moved(direction, length, length)
    memory = memory._replace(infeasibility=(1 - length) ** 2 * memory.infeasibility)
    near = proximity(newton.problem, point, memory) <= width * memory.mu
    return Step(point, memory._replace(near=near), length, length, error)


def _longest_step(newton: Newton, direction: Point, fraction: Array) -> Array:
    """Step 3b."""
    return jnp.minimum(fraction * jnp.minimum(*newton.longest_steps(direction)), 1)


def _line_search(newton: Newton, direction: Point, fraction: Array, memory: Memory) -> Array:
    """Step 3c. Along a Newton direction, the slope of the merit function is minus the proximity."""
    slope = -proximity(newton.problem, newton.point, memory)

    def too_long(length: Array) -> Array:
        change = merit_change(newton.problem, newton.point, direction, length, memory)
        return (change > _ARMIJO * length * slope) & (length > _SHORTEST_STEP)

    longest = _longest_step(newton, direction, fraction)
    return lax.while_loop(too_long, lambda length: length / 2, longest)


def _best_mu(newton: Newton, fraction: Array) -> Array:
    """The μ whose step would most lower the potential of Tanabe, Todd and Ye."""
    problem = newton.problem
    # The direction is linear in μ, so two solves give it for every candidate.
    affine = newton.direction(0.0).point
    centring = newton.direction(newton.mu).point.moved(affine, -1.0, -1.0)

    def potential(share: Array) -> Array:
        direction = affine.moved(centring, share, share)
        length = _longest_step(newton, direction, fraction)
        trial = newton.point.moved(direction, length, length)
        logs = jnp.log(jnp.where(problem.G != 0, trial.t * trial.z, 1))
        return 2 * jnp.log(problem.mu(trial)) - logs.sum() / problem.side_count

    # Far from the optimum, a tiny μ would be kept for many short steps.
    least = jnp.minimum(relative_gap(problem, newton.point), _LEAST_EARLY_SHARE)
    shares = jnp.maximum(jnp.array(_SHARES), least)
    return shares[jnp.argmin(jax.vmap(potential)(shares))] * newton.mu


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
        return (primal < dual) & (zeta < _LARGEST_STRETCH)

    zeta = lax.while_loop(too_small, lambda zeta: 2 * zeta, jnp.array(1.0))
    return at(jnp.where(zeta < _LARGEST_STRETCH, zeta, 1))
