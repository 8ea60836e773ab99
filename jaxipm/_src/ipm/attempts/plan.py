"""Which stages a solve runs, from its options and the shape of its problem."""

import dataclasses
import math

import jax

from jaxipm._src.ipm.attempts.base import Request, Stage
from jaxipm._src.ipm.attempts.careful import Careful
from jaxipm._src.ipm.attempts.central import Centre, VerdictThenCentre
from jaxipm._src.ipm.attempts.fast import Fast, Resume
from jaxipm._src.ipm.attempts.vertex import Vertex
from jaxipm._src.ipm.attempts.warm import Warm
from jaxipm._src.ipm.linear_solvers import linear_solver, sturdiest
from jaxipm._src.ipm.linear_solvers.base import LinearSolver
from jaxipm._src.ipm.linear_solvers.normal import Normal
from jaxipm._src.ipm.loop import Algorithm
from jaxipm._src.ipm.methods import NAMED_METHODS
from jaxipm._src.ipm.methods.base import Method
from jaxipm._src.ipm.methods.central import Central
from jaxipm._src.ipm.methods.gondzio import Gondzio
from jaxipm._src.ipm.methods.homogeneous import Homogeneous
from jaxipm._src.ipm.pattern import Split
from jaxipm._src.ipm.starts import NAMED_STARTS
from jaxipm._src.problem import row_count

_CORRECTORS = 3
# From about this order on, a float32 factorisation costs enough solves for correctors to pay.
_LEAST_FAST_CORRECTED_ORDER = 300
_FAST_CORRECTORS = 2
# From this order on, it costs enough products for first-order steps to pay.
_LEAST_STARTED_ORDER = 16
_MOST_FIRST_ORDER_STEPS = 128
# A smaller problem on its own is solved in less time than one more stage takes to compile.
_LEAST_LONE_FAST_ENTRIES = 10_000
# Up to this many rows and columns, an optimum that rests on a violation gets a second attempt.
_LARGEST_RETRIED = 150


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Options:
    """The options that shape the compiled program."""

    method: str = "auto"
    linear_solver: str = "auto"
    start: str | None = None
    vertex: bool = False
    trace_rows: int | None = None
    engine: str = "auto"

    @property
    def needs_jax_engine(self) -> bool:
        """Whether they say how to iterate, or ask to see the iterations."""
        named = (self.method, self.linear_solver, self.start) != ("auto", "auto", None)
        return named or self.trace_rows is not None


def matrix_shape(request: Request) -> tuple[int, int]:
    """The rows and columns of one member."""
    return row_count(request.lp), request.lp.c.shape[-1]


def named_stage(options: Options, request: Request) -> Careful:
    """The one stage of a method that was asked for by name."""
    method = NAMED_METHODS[options.method]
    solver = linear_solver(method.default_linear_solver, *matrix_shape(request))
    return _careful(method, solver, options, request)


def plan(options: Options, request: Request, batched: bool) -> tuple[Stage, ...]:
    """The stages in order, for a batch or for a lone problem."""
    main = _tuned(Gondzio(_CORRECTORS), Normal(), options, request)
    small = sum(matrix_shape(request)) <= _LARGEST_RETRIED
    first = dataclasses.replace(main, hands_on_doubts=small)
    stages: list[Stage] = [first]
    if options.method != "auto":
        stages = [named_stage(options, request)]
    else:
        # The fast stage has its own linear solver and start, and keeps no trace.
        pays = batched or math.prod(matrix_shape(request)) >= _LEAST_LONE_FAST_ENTRIES
        if pays and not options.needs_jax_engine:
            stages = [*_unchecked(request, batched), dataclasses.replace(first, rare=True)]
        rescue = _tuned(Homogeneous(), sturdiest(*matrix_shape(request)), options, request)
        stages.append(dataclasses.replace(rescue, last_resort=True, rare=True))
    if request.smoothing is not None:
        stages = _smoothed(options, request, verdict=stages[-1])
    if request.warm_start is not None:
        stages.insert(0, Warm(stages[0]))
    if options.vertex:
        stages.append(Vertex(main))
    return tuple(stages)


def _unchecked(request: Request, batched: bool) -> list[Stage]:
    """The tuned path. The dearer a factorisation is, the more it does to save one."""
    # A split leaves a factorisation cheap beside the products.
    order = 0 if isinstance(request.pattern, Split) else min(matrix_shape(request))
    correctors = _FAST_CORRECTORS * (order >= _LEAST_FAST_CORRECTED_ORDER)
    steps = min(round(6 * order**0.5), _MOST_FIRST_ORDER_STEPS) * (order >= _LEAST_STARTED_ORDER)
    matrices = (A for A in (request.lp.A_eq, request.lp.A_ub) if A is not None)
    shared = batched and all(A.ndim == 2 for A in matrices)
    return [Fast(correctors, shared, steps, only_dense=not batched), Resume(correctors, shared)]


def _smoothed(options: Options, request: Request, verdict: Stage) -> list[Stage]:
    """`auto` goes straight to the central path, and asks for a verdict only where that fails."""

    def centre(solver: LinearSolver, refinements: int, most_steps: int) -> Centre:
        stage = _tuned(Central(), solver, options, request)
        algorithm = dataclasses.replace(stage.algorithm, refinements=refinements)
        return Centre(algorithm, stage.start, most_steps)

    sturdy = centre(sturdiest(*matrix_shape(request)), refinements=2, most_steps=100)
    second = VerdictThenCentre(verdict, sturdy, rare=verdict.rare)
    if options.method != "auto":
        return [second]
    return [centre(Normal(persistent=False), refinements=0, most_steps=50), second]


def _tuned(method: Method, solver: LinearSolver, options: Options, request: Request) -> Careful:
    """A float64 stage of `auto`, on `solver` unless the user named another."""
    return dataclasses.replace(_careful(method, solver, options, request), finishes=True)


def _careful(method: Method, solver: LinearSolver, options: Options, request: Request) -> Careful:
    if options.linear_solver != "auto":
        solver = linear_solver(options.linear_solver, *matrix_shape(request))
    return Careful(Algorithm(method, solver), NAMED_STARTS[options.start or method.default_start])
