"""What a stage is given, and what it must do."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src import verify
from jaxipm._src.canonical import Answer, Form
from jaxipm._src.ipm.control import largest, select
from jaxipm._src.ipm.linear_solvers.augmented import Augmented
from jaxipm._src.ipm.linear_solvers.base import LinearSolver
from jaxipm._src.ipm.pattern import Nonzeros, Pattern
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status, Trace

_LARGEST_RESULT = 1e38
# The float64 copies that an attempt holds at once: of the largest matrix of its linear solver, of
# `A`, and of a vector with an entry for each row and column. XLA reserves them for every branch.
_FACTOR_COPIES, _MATRIX_COPIES, _VECTOR_COPIES = 6, 10, 150


class Request(NamedTuple):
    """The problem, with the options that can change without compiling again."""

    lp: LP
    tol: Any
    max_iter: Any
    smoothing: Any = None
    warm_start: Any = None  # a `Solution`, with only the fields that are read
    pattern: Pattern | None = None

    @property
    def nonzeros(self) -> Nonzeros | None:
        """The pattern for a stage that factorises whole matrices, and gains nothing by a split."""
        return self.pattern if isinstance(self.pattern, Nonzeros) else None


@dataclasses.dataclass(frozen=True)
class Stage:
    """One attempt. Stages are frozen dataclasses, so that they can be static under `jit`."""

    # Whether it expects to see only a few of the members.
    rare: bool = dataclasses.field(default=False, kw_only=True)
    # Whether it starts from `Request.warm_start`.
    warm: bool = dataclasses.field(default=False, kw_only=True)

    def wanted(self, request: Request, solution: Solution) -> Any:
        """Which members need this stage. It must work on whole batches, and on NumPy arrays."""
        return solution.status == int(Status.NUMERICAL_ERROR)

    def hands_on(self, solution: Solution) -> Any:
        """Whether a later stage can go on from a solution of this one that claims nothing."""
        return False

    @property
    def is_retry(self) -> bool:
        """Whether it sees only members at which an earlier stage failed."""
        return self.rare

    def member_bytes(self, rows: int, columns: int) -> int:
        """The most memory that a member takes, without its trace. It assumes a costly solver."""
        return attempt_bytes(Augmented(), rows, columns)

    def on_accelerator(self) -> "Stage":
        """The stage for a batch on a device where each test of a loop waits for the host."""
        return self

    def run(self, request: Request, previous: Solution) -> Solution:
        """A better solution for one member, in float64."""
        raise NotImplementedError


def attempt_bytes(solver: LinearSolver, rows: int, columns: int) -> int:
    """`Stage.member_bytes` of a run on this linear solver."""
    matrices = _FACTOR_COPIES * solver.entries(rows, columns) + _MATRIX_COPIES * rows * columns
    return 8 * (matrices + _VECTOR_COPIES * (rows + columns))


def unsolved(lp: LP, trace_rows: int | None, xp: Any = jnp) -> Solution:
    """The solution of one member before any stage has run."""
    n = lp.c.shape[-1]
    m_eq, m_ub = (0 if A is None else A.shape[-2] for A in (lp.A_eq, lp.A_ub))
    trace = None
    if trace_rows is not None:
        column = xp.full(trace_rows, xp.nan)
        trace = Trace(xp.full((trace_rows, n), xp.nan), *[column] * 6)
    return Solution(
        x=xp.zeros(n),
        objective=xp.asarray(xp.nan, float),
        status=xp.asarray(int(Status.NUMERICAL_ERROR), xp.int32),
        y_eq=xp.zeros(m_eq),
        y_ub=xp.zeros(m_ub),
        z=xp.zeros(n),
        iterations=xp.zeros((), xp.int32),
        primal_residual=xp.asarray(xp.inf, float),
        dual_residual=xp.asarray(xp.inf, float),
        gap=xp.asarray(xp.inf, float),
        trace=trace,
    )


def conclude(
    form: Form,
    status: Array,
    answer: Answer,
    residuals: verify.Residuals,
    iterations: Array,
    trace: Trace | None,
) -> Solution:
    """The solution for a verdict. `answer` is the certificate if there is no optimum."""
    infeasible, unbounded = status == int(Status.INFEASIBLE), status == int(Status.UNBOUNDED)
    invalid, sense = status == int(Status.INVALID_INPUT), form.layout.sense
    # Results may be cast to float32, where they must still be finite.
    overflows = ~(sum(map(largest, answer)) < _LARGEST_RESULT)
    status = jnp.where(
        overflows & (status == int(Status.OPTIMAL)), int(Status.NUMERICAL_ERROR), status
    )
    answer = Answer(
        *(jnp.where(~invalid & (jnp.abs(part) < _LARGEST_RESULT), part, 0) for part in answer)
    )
    # A Farkas certificate has the signs of a minimisation, whatever the sense.
    answer = select(infeasible, Answer(answer.x, sense * answer.y, sense * answer.z), answer)
    residuals = verify.Residuals(*(jnp.where(jnp.isnan(r), jnp.inf, r) for r in residuals))
    fields = verify.report(form, answer, residuals)
    infinity = sense * jnp.where(infeasible, jnp.inf, -jnp.inf)
    value = jnp.where(infeasible | unbounded, infinity, fields["objective"])
    fields["objective"] = jnp.where(invalid, jnp.nan, value)
    return Solution(
        status=status.astype(jnp.int32),
        iterations=iterations.astype(jnp.int32),
        trace=trace,
        **fields,
    )
