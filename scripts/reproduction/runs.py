"""Runs of one method on one linear solver, including variants that users cannot name."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxipm import LP, Solution
from jaxipm._src.canonical import to_form
from jaxipm._src.ipm.attempts.base import Request, unsolved
from jaxipm._src.ipm.attempts.careful import Careful
from jaxipm._src.ipm.attempts.plan import matrix_shape
from jaxipm._src.ipm.internal import Problem
from jaxipm._src.ipm.linear_solvers import linear_solver
from jaxipm._src.ipm.linear_solvers.base import LinearSolver
from jaxipm._src.ipm.loop import Algorithm, Iterate
from jaxipm._src.ipm.methods import NAMED_METHODS
from jaxipm._src.ipm.methods.base import Method
from jaxipm._src.ipm.starts import NAMED_STARTS
from jaxipm._src.options import DEFAULT_MAX_ITER
from jaxipm._src.runtime.compiling import jit_for
from jaxipm._src.verify import DEFAULT_TOLERANCE

# A title and a table, as each is ready.
Tables = Iterator[tuple[str, str]]
# Up to this many entries, optimising the compiled code takes longer than it saves.
_LARGEST_UNOPTIMISED = 200_000


class Variant(NamedTuple):
    """The options of `jaxipm.solve`, where an object may stand for a name."""

    method: str | Method = "mehrotra"
    solver: str | LinearSolver | None = None
    start: str | None = None

    def solve(self, lp: LP, tol: float = DEFAULT_TOLERANCE, timed: bool = False) -> Solution:
        request = _request(lp, tol)
        optimise = timed or math.prod(matrix_shape(request)) > _LARGEST_UNOPTIMISED
        run = jit_for("cpu", Careful.run, 1, optimise)
        return jax.tree.map(np.asarray, run(self._stage(request), request, unsolved(lp, None, np)))

    def iterates(self, lp: LP) -> tuple[Problem, list[Iterate]]:
        """The scaled problem and every iterate on it, with the duals that a trace leaves out."""
        request = _request(lp, DEFAULT_TOLERANCE)
        stage = self._stage(request)
        judge, prepared, first = jit_for("cpu", _open, 1, False)(stage, request)
        run, advance = [first], jit_for("cpu", Algorithm.advance, 1, False)
        while not run[-1].done:
            run.append(advance(stage.algorithm, judge, prepared, run[-1]))
        return jax.tree.map(np.asarray, (judge.problem, run))

    def _stage(self, request: Request) -> Careful:
        method = NAMED_METHODS[self.method] if isinstance(self.method, str) else self.method
        solver = self.solver or method.default_linear_solver
        if isinstance(solver, str):
            solver = linear_solver(solver, *matrix_shape(request))
        return Careful(Algorithm(method, solver), NAMED_STARTS[self.start or method.default_start])


def _request(lp: LP, tol: float) -> Request:
    return Request(lp, np.float64(tol), np.int32(DEFAULT_MAX_ITER))


def _open(stage: Careful, request: Request) -> tuple[Any, Any, Iterate]:
    judge, iterate = stage.open(to_form(request.lp), request, unsolved(request.lp, None))
    return judge, stage.algorithm.solver.prepare(judge.problem.constraints), iterate
