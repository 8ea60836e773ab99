"""The tuned path: float32 iterations until the optimal face shows, then a float64 finish."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.core import verify
from jaxipm._src.core.control import cast, largest, maxima
from jaxipm._src.core.finish import finish, guess_face
from jaxipm._src.core.form import to_form
from jaxipm._src.core.internal import Point, Problem
from jaxipm._src.core.judge import first_status
from jaxipm._src.core.loop import Algorithm, Iterate
from jaxipm._src.core.scaling import scale
from jaxipm._src.core.stragglers import continue_if
from jaxipm._src.linear_solvers.normal import Normal
from jaxipm._src.methods.base import Step
from jaxipm._src.methods.gondzio import Gondzio
from jaxipm._src.solution import Solution, Status
from jaxipm._src.stages.base import Request, Stage, conclude
from jaxipm._src.starts import typical_start
from jaxipm._src.warm_start import warm_point

_MOST_STEPS = 25
_SAMPLE_STRIDE = 7
# By what factor each slack and its dual must part in one step, in the first and the second round.
_SEPARATION = 2.0
_STRICT_SEPARATION = 100.0
# How many times more, if the face that they point to is not a vertex.
_DOUBT = 6
# The share of the first μ at which float32 gives out.
_FLOAT32_REACH = 3e-4
# An iterate this large, on the scaled problem, is running away.
_LARGEST_ITERATE = 1e5


class FaceWatch(NamedTuple):
    """Ends a run when the optimal face is plain, or will not be. Its record says which.

    Attributes:
        separation: By what factor each slack and its dual must part in one step.
        least_mu: Where the precision of the run gives out.
    """

    problem: Problem
    separation: Array
    least_mu: Array
    last_iteration: Array

    def problem_at(self, iterate: Iterate) -> Problem:
        return self.problem

    def review(self, iterate: Iterate, step: Step, previous: Point) -> Iterate:
        point = iterate.point
        slack_kept, dual_kept = point.t * previous.z, point.z * previous.t
        absent = 1 - self.problem.present
        likeness, size = maxima(
            jnp.minimum(slack_kept, dual_kept) / (jnp.maximum(slack_kept, dual_kept) + absent),
            jnp.abs(point.z) + jnp.abs(point.v),
        )
        guess = guess_face(self.problem, point, previous)
        basics = (self.problem.constraints.movable - jnp.abs(guess)).sum()
        needed = jnp.where(basics == len(point.y), 1, _DOUBT) * self.separation
        plain = likeness * needed < 1
        ended = plain | ~(size < _LARGEST_ITERATE) | (iterate.iterations >= self.last_iteration)
        spent = self.problem.mu(point) < self.least_mu
        return iterate._replace(done=ended | spent, record=(ended, guess))


@dataclasses.dataclass(frozen=True)
class Fast(Stage):
    """Iterates without refinement or checks, in float32 for as long as that resolves the problem.

    It claims only optima. A member whose face was guessed wrongly gets a second, stricter round,
    all in float64.

    Attributes:
        only_dense: Whether to leave a sparse problem to the next stage. Such models are mostly
            too badly scaled or degenerate for float32 to pay.
    """

    rounds: ClassVar[int] = 2
    correctors: int = 0
    only_dense: bool = False

    def wanted(self, request: Request, solution: Solution) -> Any:
        wanted = super().wanted(request, solution)
        if not self.only_dense:
            return wanted
        samples = [A[::_SAMPLE_STRIDE] for A in (request.lp.A_eq, request.lp.A_ub) if A is not None]
        return wanted & (2 * sum((A != 0).sum() for A in samples) >= sum(A.size for A in samples))

    def run(self, request: Request, previous: Solution) -> Solution:
        form = to_form(request.lp, request.pattern)
        sizes = verify.find_sizes(form, wary=True)
        problem = scale(form, passes=1)
        single = cast(problem, jnp.float32)
        hopeless, strict = sizes.invalid | sizes.crossed, previous.iterations > 0
        separation = jnp.where(strict, _STRICT_SEPARATION, _SEPARATION)
        last_iteration = jnp.minimum(previous.iterations + _MOST_STEPS, request.max_iter)
        ended = hopeless | (previous.iterations >= last_iteration)

        algorithm = Algorithm(Gondzio(self.correctors), Normal(persistent=False), refinements=0)
        start = (
            warm_point(form, problem, request.warm_start) if self.warm else typical_start(single)
        )
        iterate = algorithm.begin(single, cast(start, jnp.float32), previous.iterations)
        watch = FaceWatch(
            single, separation, _FLOAT32_REACH * single.mu(iterate.point), last_iteration
        )
        iterate = algorithm.run(
            watch, iterate._replace(done=ended | strict, record=(ended, 0 * single.c))
        )
        watch = FaceWatch(problem, separation, jnp.array(1e-14), last_iteration)
        iterate = cast(iterate, jnp.float64)._replace(done=iterate.record[0])
        iterate = continue_if(~iterate.done, algorithm.run, watch, iterate)

        answer = verify.admissible(form, finish(form, problem, iterate.point, iterate.record[1]))
        residuals = verify.measure(form, sizes, answer)
        # A right face is met to rounding, so only float32 data needs all of the tolerance.
        limit = verify.tolerance(form, jnp.minimum(request.tol, 1e-10))
        solved = (residuals.worst <= limit) & (largest(iterate.point.v) < _LARGEST_ITERATE)
        status = first_status(
            {
                Status.INVALID_INPUT: sizes.invalid,
                Status.OPTIMAL: solved & ~hopeless,
                Status.ITERATION_LIMIT: ~hopeless & (iterate.iterations >= request.max_iter),
            }
        )
        return conclude(form, status, answer, residuals, iterate.iterations, previous.trace)
