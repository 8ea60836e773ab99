"""The tuned path: unchecked iterations until the optimal face shows, then a float64 finish."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxipm._src import verify
from jaxipm._src.canonical import Answer, Form, to_form
from jaxipm._src.ipm.alignment import Padding
from jaxipm._src.ipm.attempts.base import Request, Stage, attempt_bytes, conclude
from jaxipm._src.ipm.control import cast, largest, run_if, select
from jaxipm._src.ipm.face_watch import LARGEST_ITERATE, FaceWatch
from jaxipm._src.ipm.finish import finish
from jaxipm._src.ipm.guessing import closeness, face_of, nearest_vertex
from jaxipm._src.ipm.internal import Point, Problem
from jaxipm._src.ipm.judge import first_status
from jaxipm._src.ipm.linear_solvers.normal import Normal
from jaxipm._src.ipm.loop import Algorithm
from jaxipm._src.ipm.matrix import Dense, Shared
from jaxipm._src.ipm.methods.gondzio import Gondzio
from jaxipm._src.ipm.scaling import scale, unscale
from jaxipm._src.ipm.starts import first_order_start, typical_start
from jaxipm._src.ipm.starts.warm import answer_of, warm_point
from jaxipm._src.problem import LP, row_count
from jaxipm._src.solution import Solution, Status
from jaxipm._src.sparse import to_dense

_MOST_STEPS = 25
_SAMPLE_STRIDE = 7
# The `separations` of `FaceWatch`, in the first attempt and in the second.
_SEPARATIONS = 10.0, 150.0
_STRICT_SEPARATIONS = 100.0, 600.0
# The share of the first μ at which float32 stops. The closest of N calls takes about 1 / N².
_FLOAT32_REACH = 3e-6, 1e-4
_MOST_OVERRULED = 2
# With more calls than this within a factor of ten of a tie, a guess is not worth its finish.
_MOST_CLOSE_CALLS = 4
# Up to this many entries, a chunk has so many members that one of them is always worth it.
_LARGEST_ALWAYS_FINISHED = 4096
# Float32 may have gone too far towards a wrong face, so the second attempt backs off to this μ.
_RESUMING_MU = 3e-5


@dataclasses.dataclass(frozen=True)
class _Unchecked(Stage):
    """Iterates without refinement or checks, projects on the guessed face, and checks that.

    It claims only optima. A member that fails keeps its iterate, and a finite `gap` says that the
    iterate is worth going on from.

    Attributes:
        correctors: As in `Gondzio`.
        shared: Whether the members of a batch have one matrix.
        counted: As in `Algorithm`.
    """

    correctors: int = 0
    shared: bool = False
    counted: bool = dataclasses.field(default=False, kw_only=True)

    def member_bytes(self, rows: int, columns: int) -> int:
        return attempt_bytes(Normal(), rows, columns)

    def on_accelerator(self) -> Stage:
        return dataclasses.replace(self, counted=True)

    def origin(self, request: Request, previous: Solution) -> Solution | None:
        """The solution to start from, if any."""
        raise NotImplementedError

    def begin(
        self, lp: LP, form: Form, problem: Problem, near: Answer | None, last_iteration: Array
    ) -> tuple[FaceWatch, Point]:
        """The monitor of the run, and its first point."""
        raise NotImplementedError

    def guess(self, lp: LP, watch: FaceWatch, pull: Array) -> tuple[Array, Array | bool]:
        """The face that the run points to, and whether it is worth trying."""
        raise NotImplementedError

    def run(self, request: Request, previous: Solution) -> Solution:
        given = to_form(request.lp, request.pattern)
        padding = Padding.of(given)
        form, origin = padding.form(given), self.origin(request, previous)
        if self.shared and isinstance(form.A, Dense):
            form = form._replace(A=Shared(*form.A))
        sizes = verify.find_sizes(form)
        problem = scale(form, passes=1)
        hopeless = sizes.invalid | sizes.crossed
        last_iteration = jnp.minimum(previous.iterations + _MOST_STEPS, request.max_iter)

        near = None if origin is None else padding.add(answer_of(given, origin))
        watch, start = self.begin(request.lp, form, problem, near, last_iteration)
        algorithm = Algorithm(Gondzio(self.correctors), Normal(persistent=False), 0, self.counted)
        iterate = algorithm.begin(watch.problem, start, previous.iterations)
        ended = hopeless | (previous.iterations >= last_iteration)
        iterate = algorithm.run(watch, iterate._replace(done=ended, record=0 * start.v))

        face, promising = self.guess(request.lp, watch, iterate.record)
        point, face = cast((iterate.point, face), jnp.float64)
        rough = unscale(form, problem, point)
        answer = run_if(promising, lambda: finish(form, problem, rough, face), otherwise=rough)
        answer = verify.admissible(form, answer)
        needed = verify.side_allowance(form, sizes, answer.x, problem.units.rows)
        residuals = verify.measure(form, sizes, answer, needed)
        # A right face is met to rounding.
        exact = (residuals.worst <= jnp.minimum(request.tol, 1e-10)) & (residuals.excess <= 1e-11)
        sound = ~hopeless & (largest(point.v) < LARGEST_ITERATE)
        status = first_status(
            {
                Status.INVALID_INPUT: sizes.invalid,
                Status.OPTIMAL: sound & exact,
                Status.ITERATION_LIMIT: ~hopeless & (iterate.iterations >= request.max_iter),
            }
        )
        failed = status == int(Status.NUMERICAL_ERROR)
        resumable = sound & (largest(point.z) < LARGEST_ITERATE)
        residuals = residuals._replace(gap=jnp.where(failed & ~resumable, jnp.inf, residuals.gap))
        answer = padding.remove(select(failed, rough, answer))
        return conclude(given, status, answer, residuals, iterate.iterations, previous.trace)


@dataclasses.dataclass(frozen=True)
class Fast(_Unchecked):
    """The first attempt, in float32.

    Attributes:
        first_order_steps: How many steps `first_order_start` takes, if any.
        only_dense: Whether to leave a sparse problem to `Careful`. Such models are mostly too
            badly scaled or degenerate for float32 to pay.
    """

    first_order_steps: int = 0
    only_dense: bool = False

    def wanted(self, request: Request, solution: Solution) -> Any:
        wanted = super().wanted(request, solution) & ~_is_resumable(solution)
        return wanted & _is_dense(request.lp) if self.only_dense else wanted

    def hands_on(self, solution: Solution) -> Any:
        return _is_resumable(solution)

    def origin(self, request: Request, previous: Solution) -> Solution | None:
        return request.warm_start if self.warm else None

    def begin(
        self, lp: LP, form: Form, problem: Problem, near: Answer | None, last_iteration: Array
    ) -> tuple[FaceWatch, Point]:
        single = cast(problem, jnp.float32)
        start = plain = typical_start(single)
        if near is not None:
            start = cast(warm_point(form, problem, near), jnp.float32)
        elif self.first_order_steps:
            start = first_order_start(single, plain, self.first_order_steps, _is_dense(lp))
        reach = min(max(len(single.c) ** -2, _FLOAT32_REACH[0]), _FLOAT32_REACH[1])
        least_mu, balance = reach * single.mu(plain), plain.t / (plain.z + (1 - single.present))
        return FaceWatch(
            single, row_count(lp), _SEPARATIONS, least_mu, last_iteration, balance
        ), start

    def guess(self, lp: LP, watch: FaceWatch, pull: Array) -> tuple[Array, Array | bool]:
        # Whole numbers make for dependent rows and ties, and so for fewer basic variables.
        whole = jnp.array([(A.round() == A).all() for A in _samples(lp)], bool).all()
        face = nearest_vertex(watch.problem, pull, watch.rows, jnp.where(whole, 0, _MOST_OVERRULED))
        small = math.prod(watch.problem.constraints.A.shape) <= _LARGEST_ALWAYS_FINISHED
        return face, small or (closeness(pull) > 0.1).sum() <= _MOST_CLOSE_CALLS


@dataclasses.dataclass(frozen=True)
class Resume(_Unchecked):
    """Goes on in float64 from where `Fast` gave up, until the face is beyond doubt."""

    @property
    def is_retry(self) -> bool:
        return True

    def wanted(self, request: Request, solution: Solution) -> Any:
        return _is_resumable(solution)

    def origin(self, request: Request, previous: Solution) -> Solution | None:
        return previous

    def begin(
        self, lp: LP, form: Form, problem: Problem, near: Answer | None, last_iteration: Array
    ) -> tuple[FaceWatch, Point]:
        assert near is not None
        watch = FaceWatch(problem, row_count(lp), _STRICT_SEPARATIONS, 1e-14, last_iteration)
        return watch, warm_point(form, problem, near, _RESUMING_MU)

    def guess(self, lp: LP, watch: FaceWatch, pull: Array) -> tuple[Array, Array | bool]:
        return face_of(pull), True


def _is_resumable(solution: Solution) -> Any:
    return (solution.status == int(Status.NUMERICAL_ERROR)) & (solution.gap < float("inf"))


def _samples(lp: LP) -> list[Any]:
    """Some of the rows of a single LP."""
    return [to_dense(A, jnp)[::_SAMPLE_STRIDE] for A in (lp.A_eq, lp.A_ub) if A is not None]


def _is_dense(lp: LP) -> Any:
    samples = _samples(lp)
    return 2 * sum((A != 0).sum() for A in samples) >= sum(A.size for A in samples)
