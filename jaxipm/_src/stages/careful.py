"""A run in float64, checked at every step, that can end in any verdict."""

import dataclasses

import jax.numpy as jnp

from jaxipm._src.core import verify
from jaxipm._src.core.control import select
from jaxipm._src.core.finish import finish, guess_face
from jaxipm._src.core.form import Answer, Form, to_form
from jaxipm._src.core.judge import Judge
from jaxipm._src.core.loop import Algorithm, Iterate
from jaxipm._src.core.newton import E
from jaxipm._src.core.scaling import scale, unscale
from jaxipm._src.solution import Solution, Status
from jaxipm._src.stages.base import Request, Stage, conclude
from jaxipm._src.starts import Start

_SCALING_PASSES = int(E("SP", 4))
_FINISH_PASSES = 3
# An iterate that is further off may be running away, and its size could then hide a violation.
_WORTH_FINISHING = 1e-4


@dataclasses.dataclass(frozen=True)
class Careful(Stage):
    """Runs `algorithm` from `start`, and if `finishes`, projects on the optimal face."""

    algorithm: Algorithm
    start: Start
    finishes: bool = False

    def run(self, request: Request, previous: Solution) -> Solution:
        return self.solve(to_form(request.lp, request.pattern), request, previous)

    def solve(self, form: Form, request: Request, previous: Solution) -> Solution:
        judge, iterate = self.open(form, request, previous)
        return self.close(judge, self.algorithm.run(judge, iterate))

    def open(self, form: Form, request: Request, previous: Solution) -> tuple[Judge, Iterate]:
        """Everything before the first step."""
        sizes = verify.find_sizes(form)
        problem = scale(form, sizes.magnitudes, _SCALING_PASSES)
        judge = Judge(self.algorithm.method, form, sizes, problem, request.tol, request.max_iter)
        iterate = self.algorithm.begin(problem, self.start(problem), previous.iterations)
        return judge, judge.open(iterate, previous.trace)

    def close(self, judge: Judge, iterate: Iterate) -> Solution:
        """The solution that a run has reached."""
        form, problem, record = judge.form, judge.problem, iterate.record
        error, (point, before, residuals) = record.optimum
        answer = verify.admissible(form, unscale(form, problem, point))
        if self.finishes:
            face = guess_face(problem, point, before)
            finished = verify.admissible(form, finish(form, problem, point, face, _FINISH_PASSES))
            new = verify.measure(form, judge.sizes, finished)
            good_enough = jnp.maximum(error, judge.method.aim(judge.tol))
            better = (new.worst <= good_enough) & (error < _WORTH_FINISHING) & ~record.costless
            answer, residuals, error = select(
                better, (finished, new, new.worst), (answer, residuals, error)
            )
        status = judge.status(iterate, error)
        ray = Answer(record.ray.value, jnp.zeros_like(answer.y), jnp.zeros_like(answer.z))
        answer = select(status == int(Status.INFEASIBLE), record.farkas.value, answer)
        answer = select(status == int(Status.UNBOUNDED), ray, answer)
        return conclude(form, status, answer, residuals, iterate.iterations, record.trace)
