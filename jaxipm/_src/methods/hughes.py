"""Hughes' stable method: damped steps, then a crossover to pure Newton steps (Algorithm 4.4.2)."""

import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.core.control import run_if, select
from jaxipm._src.core.internal import Point, Problem
from jaxipm._src.core.newton import Newton
from jaxipm._src.linear_solvers.stable import Stable, condition_estimate
from jaxipm._src.methods.base import Method, Step
from jaxipm._src.methods.mehrotra import damped_step

_STEP_FRACTION = 0.997
_CROSSOVER_GAP = 1e-6
_CONDITION_LIMIT = 1e9
_RETRY = 1e-2
_SIGMA_POWER = 2.0
_SIGMA_LEAST = 0.05
_SIGMA_MOST = 0.5
# The solvers' interface divides by a slack, which a whole step can leave at exactly zero.
_LEAST_SLACK = 1e-50


class Memory(NamedTuple):
    sigma: Array
    test_below: Array  # the gap at which the crossover is next considered
    crossed: Array
    retreat: Point  # the last interior point


@dataclasses.dataclass(frozen=True)
class Hughes(Method):
    """Only the `stable` solver copes with slacks of any sign, so no other is crossed over on."""

    default_linear_solver: ClassVar[str] = "stable"

    def init(self, problem: Problem, point: Point) -> tuple[Point, Memory]:
        return point, Memory(jnp.array(0.2), jnp.array(_CROSSOVER_GAP), jnp.array(False), point)

    def aim(self, tol: Array) -> Array:
        return tol * 1e-6

    def remaining(self, problem: Problem, point: Point, error: Array) -> Array:
        # Rounding stops the residuals some digits above where the complementarity can go.
        return jnp.maximum(relative_gap(problem, point), 1e-4 * error)

    def step(self, newton: Newton, memory: Memory) -> Step:
        if not isinstance(newton.solver, Stable):
            return _interior_step(newton, memory)
        gap = relative_gap(newton.problem, newton.point)
        due = ~memory.crossed & (gap < memory.test_below)
        crosses = run_if(due, lambda: condition_estimate(newton.factors) < _CONDITION_LIMIT)
        memory = memory._replace(
            test_below=jnp.where(due, jnp.where(crosses, _RETRY * gap, 0), memory.test_below),
            crossed=memory.crossed | crosses,
            retreat=select(memory.crossed, memory.retreat, newton.point),
        )
        pure = run_if(memory.crossed, lambda: _pure_step(newton, memory))
        return run_if(~memory.crossed, lambda: _interior_step(newton, memory), otherwise=pure)


def relative_gap(problem: Problem, point: Point) -> Array:
    """`x·z / (1 + max(|c·x|, |b·y|))` in the user's units (section 4.1), with no cancellation."""
    units = problem.units
    at_origin = (problem.c * units.origin / units.columns).sum() / units.primal
    primal = at_origin + (problem.c * point.v).sum()
    dual = at_origin + (problem.b * point.y).sum() + (problem.h * point.z).sum()
    # Where the whole objective is far below 1, every gap would look small.
    one = jnp.minimum(1 / units.objective, 1)
    return jnp.abs(point.t * point.z).sum() / (one + jnp.maximum(jnp.abs(primal), jnp.abs(dual)))


def _interior_step(newton: Newton, memory: Memory) -> Step:
    step = damped_step(newton, newton.direction(memory.sigma * newton.mu), _STEP_FRACTION, None)
    shortfall = 1 - jnp.minimum(step.primal_step, step.dual_step)
    least = jnp.minimum(_SIGMA_LEAST, relative_gap(newton.problem, step.point) ** 0.3)
    sigma = jnp.clip(shortfall**_SIGMA_POWER, least, _SIGMA_MOST)
    return step._replace(memory=memory._replace(sigma=sigma))


def _pure_step(newton: Newton, memory: Memory) -> Step:
    """A whole step with μ = 0, or the way back inside if Newton's method is not converging."""
    problem, point = newton.problem, newton.point
    direction = dataclasses.replace(newton, refinements=0).direction(0.0).point
    # The dual of a vanishing slack comes from the dual equation (the top row of eq. 3.1.9).
    closeness = jnp.where(problem.G != 0, jnp.abs(point.z / point.t), 0)
    active = (closeness > 1) & (closeness == jnp.max(closeness, axis=0))
    others = jnp.where(active, 0, direction.z)
    rest = newton.infeasibility.costs - problem.constraints.transposed_times(direction.y)
    dz = jnp.where(active, problem.G * (rest - problem.net(others)), others)
    one = jnp.array(1.0)
    new = point.moved(direction._replace(z=dz), one, one)
    new = new._replace(t=jnp.where(jnp.abs(new.t) < _LEAST_SLACK, _LEAST_SLACK, new.t))

    before, after = (jnp.abs(p.t * p.z).sum() for p in (point, new))
    outside = jnp.max(-jnp.minimum(new.t, new.z))
    converging = (after < before / 2) & (outside**2 < 10 * after + 1e-26)
    length = converging.astype(float)
    return Step(
        select(converging, new, memory.retreat),
        memory._replace(crossed=converging),
        length,
        length,
        jnp.array(0.0),
    )
