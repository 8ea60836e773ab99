"""The tuned path: float32 iterations until the optimal face shows, then a float64 finish."""

import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.core import verify
from jaxipm._src.core.control import largest
from jaxipm._src.core.finish import finish
from jaxipm._src.core.form import to_form
from jaxipm._src.core.internal import Problem
from jaxipm._src.core.loop import Algorithm, Iterate
from jaxipm._src.core.newton import E
from jaxipm._src.core.scaling import scale
from jaxipm._src.linear_solvers.normal import Normal
from jaxipm._src.methods.base import Step
from jaxipm._src.methods.gondzio import Gondzio
from jaxipm._src.solution import Solution, Status
from jaxipm._src.stages.base import Request, Stage, conclude
from jaxipm._src.starts import mehrotra_start
from jaxipm._src.warm_start import warm_point

_MOST_STEPS = 25
# Float32 resolves no smaller μ, and no larger iterate, on the scaled problem.
_LEAST_MU = E("LMU", 1e-9)
_LARGEST_ITERATE = 1e5
# How differently each slack and its dual must move in a step: in the first round, and the second.
_SEPARATION = (E("SEP", 3.0), E("SEP2", 100.0))


class FaceWatch(NamedTuple):
    """The monitor of a float32 run. It ends the run when the face is plain, or will not be."""

    problem: Problem
    separation: Array
    last_iteration: Array

    def problem_at(self, iterate: Iterate) -> Problem:
        return self.problem

    def review(self, iterate: Iterate, step: Step) -> Iterate:
        point, previous = iterate.point, iterate.previous
        slack_kept, dual_kept = point.t * previous.z, point.z * previous.t
        undecided = jnp.maximum(slack_kept, dual_kept) < self.separation * jnp.minimum(
            slack_kept, dual_kept
        )
        plain = ~undecided.any() & (jnp.minimum(step.primal_step, step.dual_step) > E("MS", 0.5))
        lost = ~(largest(point.t * (self.problem.h == 0) + point.z) < _LARGEST_ITERATE)
        spent = (self.problem.mu(point) < _LEAST_MU) | (iterate.iterations >= self.last_iteration)
        return iterate._replace(done=plain | lost | spent)


@dataclasses.dataclass(frozen=True)
class Fast(Stage):
    """Claims only optima. A member whose first guess of the face fails gets a stricter round."""

    rounds: ClassVar[int] = 2
    correctors: int = 0

    def run(self, request: Request, previous: Solution) -> Solution:
        form = to_form(request.lp, request.pattern)
        sizes = verify.find_sizes(form)
        problem = scale(form, passes=1, dtype=jnp.float32)
        hopeless = sizes.invalid | sizes.crossed
        watch = FaceWatch(
            problem,
            jnp.where(previous.iterations == 0, *_SEPARATION).astype(jnp.float32),
            jnp.minimum(previous.iterations + _MOST_STEPS, request.max_iter),
        )
        algorithm = Algorithm(Gondzio(self.correctors), Normal(persistent=False), refinements=0)
        start = warm_point(form, problem, request.warm_start) if self.warm else mehrotra_start(problem)
        iterate = algorithm.begin(problem, start, previous.iterations)
        done = hopeless | (iterate.iterations >= request.max_iter)
        iterate = algorithm.run(watch, iterate._replace(done=done))

        answer = verify.admissible(form, finish(form, problem, iterate.point, iterate.previous))
        residuals = verify.measure(form, sizes, answer)
        # A right face is met to rounding, so only float32 data needs all of the tolerance.
        limit = verify.tolerance(form, jnp.minimum(request.tol, 1e-10))
        solved = (residuals.worst <= limit) & (largest(iterate.point.v) < _LARGEST_ITERATE)
        status = jnp.where(solved & ~hopeless, int(Status.OPTIMAL), int(Status.NUMERICAL_ERROR))
        status = jnp.where(sizes.invalid, int(Status.INVALID_INPUT), status)
        return conclude(form, status, answer, residuals, iterate.iterations, previous.trace)
