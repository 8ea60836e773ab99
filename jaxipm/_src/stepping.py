"""`init` and `step`, for people who write their own loop."""

import dataclasses
import inspect
from typing import Any

import jax
import jax.numpy as jnp

from jaxipm._src.canonical import to_form
from jaxipm._src.ipm.attempts.base import Request, conclude, unsolved
from jaxipm._src.ipm.attempts.careful import Careful
from jaxipm._src.ipm.attempts.plan import named_stage
from jaxipm._src.ipm.control import select
from jaxipm._src.ipm.judge import Judge
from jaxipm._src.ipm.loop import Iterate
from jaxipm._src.options import checked, refuse_unknown
from jaxipm._src.problem import LP, batch_size
from jaxipm._src.runtime.opaque import Kernel, call
from jaxipm._src.solution import Solution, Status, Trace


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class State:
    """A run between two steps. It is an opaque pytree, but for these attributes.

    Attributes:
        done: Whether the run has ended. Further steps change nothing.
        solution: The current iterate with the status `ITERATION_LIMIT`, and once the run has
            ended, what `solve` would return.
    """

    done: Any
    solution: Solution
    _constants: Any
    _iterate: Any
    _stage: Careful = dataclasses.field(metadata={"static": True})

    def __repr__(self) -> str:
        return f"State(done={self.done}, iterations={self.solution.iterations})"


def init(
    lp: LP,
    *,
    method: str = "mehrotra",
    linear_solver: str = "auto",
    start: str | None = None,
    tol: Any = None,
    max_iter: Any = None,
    **unknown: Any,
) -> State:
    """Begin the run of a named method. The options are those of `solve`.

    `init` and `step` work under `jit`, `vmap`, `scan` and `while_loop`, and compute in float64
    whatever `jax_enable_x64` says.

    Returns:
        A state, with the attributes `done` and `solution`.
    """
    refuse_unknown(unknown, tuple(inspect.signature(init).parameters)[1:-1])
    if method == "auto":
        raise ValueError("init needs a named method, such as 'mehrotra': 'auto' runs several")
    options, request = checked(
        lp, method=method, linear_solver=linear_solver, start=start, tol=tol, max_iter=max_iter
    )
    if (size := batch_size(lp)) is not None:
        raise ValueError(
            f"init takes one LP, but this is a batch of {size}: use jax.vmap(init, (lp.in_axes,))"
        )
    stage = named_stage(options, request)
    (constants, iterate), (done, solution) = call(_Open(stage), request)
    return State(done, solution, constants, iterate, stage)


def step(state: State) -> tuple[State, Trace]:
    """Take one iteration.

    Returns:
        The next state, and that iteration's `x`, `mu`, `primal_residual`, `dual_residual`, `gap`,
        `primal_step` and `dual_step`.
    """
    iterate, (done, solution, info) = call(
        _Advance(state._stage), (state._constants, state._iterate)
    )
    return dataclasses.replace(state, done=done, solution=solution, _iterate=iterate), info


@dataclasses.dataclass(frozen=True)
class _Open(Kernel):
    stage: Careful
    keeps_state = True

    def member(self, inputs: Request) -> Any:
        judge, iterate = self.stage.open(to_form(inputs.lp), inputs, unsolved(inputs.lp, None))
        prepared = self.stage.algorithm.solver.prepare(judge.problem.constraints)
        return ((judge, prepared), iterate), (iterate.done, _so_far(self.stage, judge, iterate))


@dataclasses.dataclass(frozen=True)
class _Advance(Kernel):
    stage: Careful
    keeps_state = True

    def member(self, inputs: Any) -> Any:
        (judge, prepared), iterate = inputs
        algorithm = self.stage.algorithm
        iterate = select(iterate.done, iterate, algorithm.advance(judge, prepared, iterate))
        return iterate, (iterate.done, _so_far(self.stage, judge, iterate), iterate.record.row)


def _so_far(stage: Careful, judge: Judge, iterate: Iterate) -> Solution:
    status = jnp.array(int(Status.ITERATION_LIMIT))
    running = conclude(judge.form, status, *judge.measured(iterate.point), iterate.iterations, None)
    return select(iterate.done, stage.close(judge, iterate), running)
