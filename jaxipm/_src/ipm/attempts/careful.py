"""A run in float64, checked at every step, that can end in any verdict."""

import dataclasses

import jax.numpy as jnp

from jaxipm._src import verify
from jaxipm._src.canonical import Form, to_form
from jaxipm._src.ipm.attempts.base import Request, Stage, attempt_bytes, conclude
from jaxipm._src.ipm.control import select
from jaxipm._src.ipm.judge import Judge
from jaxipm._src.ipm.linear_solvers.normal import Normal
from jaxipm._src.ipm.loop import Algorithm, Iterate
from jaxipm._src.ipm.scaling import geometric, loosened, scale, with_rounding
from jaxipm._src.ipm.starts import Start
from jaxipm._src.ipm.starts.warm import answer_of, warm_point
from jaxipm._src.solution import Solution, Status

_EQUILIBRATING_PASSES = 8
_GEOMETRIC_PASSES = 30


@dataclasses.dataclass(frozen=True)
class Careful(Stage):
    """Runs `algorithm` from `start`. `Judge` explains the two flags.

    The last resort scales in another way too, so that it does not fail as the runs before it did.
    The true duals may price a violation within `tol` far above those in hand, so a stage that
    `hands_on_doubts` leaves an optimum with such a violation for the last resort to confirm.
    """

    algorithm: Algorithm
    start: Start
    finishes: bool = False
    last_resort: bool = False
    hands_on_doubts: bool = False

    def member_bytes(self, rows: int, columns: int) -> int:
        return attempt_bytes(self.algorithm.solver, rows, columns)

    def on_accelerator(self) -> Stage:
        """One factorisation and one refinement, always. That needs a last resort to follow."""
        if not self.finishes or self.last_resort or self.algorithm.solver != Normal():
            return self
        algorithm = Algorithm(self.algorithm.method, Normal(persistent=False), 1, counted=True)
        return dataclasses.replace(self, algorithm=algorithm)

    def run(self, request: Request, previous: Solution) -> Solution:
        form = to_form(request.lp, request.nonzeros)
        solution = self.solve(form, request, previous)
        if not self.last_resort:
            return solution
        # An optimum that was handed on stands, unless this one has a smaller violation.
        answer = verify.admissible(form, answer_of(form, previous))
        residuals = verify.measure(form, verify.find_sizes(form), answer)
        better = solution.success & (solution.primal_residual < residuals.primal)
        stands = (previous.gap <= request.tol) & (residuals.worst <= request.tol) & ~better
        optimal = jnp.asarray(int(Status.OPTIMAL))
        standing = conclude(form, optimal, answer, residuals, solution.iterations, solution.trace)
        return select(stands, standing, solution)

    def solve(self, form: Form, request: Request, previous: Solution) -> Solution:
        judge, iterate = self.open(form, request, previous)
        return self.close(judge, self.algorithm.run(judge, iterate))

    def open(self, form: Form, request: Request, previous: Solution) -> tuple[Judge, Iterate]:
        """Everything before the first step."""
        sizes = verify.find_sizes(form)
        if self.last_resort:
            problem = scale(form, _GEOMETRIC_PASSES, scales=geometric)
        else:
            problem = scale(form, _EQUILIBRATING_PASSES)
        problem = with_rounding(form, problem)
        if self.finishes:
            problem = loosened(problem, 1e-14)
        rules = self.algorithm.method, self.finishes, self.last_resort
        judge = Judge(form, sizes, problem, request.tol, request.max_iter, *rules)
        if self.warm:
            start = warm_point(form, problem, answer_of(form, request.warm_start))
        else:
            start = self.start(problem)
        iterate = self.algorithm.begin(problem, start, previous.iterations)
        return judge, judge.open(iterate, previous.trace)

    def close(self, judge: Judge, iterate: Iterate) -> Solution:
        """The solution that a run has reached."""
        status, answer, residuals = judge.verdict(iterate)
        if self.hands_on_doubts:
            doubted = (status == int(Status.OPTIMAL)) & residuals.leans_on_violation(judge.tol)
            status = jnp.where(doubted, int(Status.NUMERICAL_ERROR), status)
        record = iterate.record
        return conclude(judge.form, status, answer, residuals, iterate.iterations, record.trace)
