"""The kernel of a solve: it takes a problem or a batch through its stages."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxipm._src.core.pattern import find_nonzeros
from jaxipm._src.runtime import host
from jaxipm._src.runtime.chunks import run_wanted
from jaxipm._src.runtime.opaque import Kernel
from jaxipm._src.solution import Solution
from jaxipm._src.stages.base import Request, Stage, unsolved
from jaxipm._src.stages.plan import Options, matrix_shape, plan

# Below this many multiplications in a Gram matrix, a pattern is not worth its own compilation.
_LEAST_PATTERN_WORK = 2e8


@dataclasses.dataclass(frozen=True)
class Solve(Kernel):
    """From a `Request` to a `Solution`."""

    options: Options

    def outline(self, inputs: Request) -> Solution:
        return unsolved(inputs.lp, self.options.trace_rows)

    def member(self, inputs: Request) -> Solution:
        solution = self.outline(inputs)
        for stage in plan(self.options, inputs, float32=False):

            def attempt(_: Any, solution: Solution, stage: Stage = stage) -> Solution:
                wanted = stage.wanted(inputs, solution)
                return lax.cond(wanted, stage.run, lambda _, kept: kept, inputs, solution)

            solution = lax.fori_loop(0, stage.rounds, attempt, solution)
        return solution

    def traced(self, inputs: Request, axes: Request | None) -> Solution:
        if axes is None:
            return self.member(inputs)
        size = _batch_size(inputs, axes)
        solutions = jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), self.outline(inputs)
        )
        for stage in plan(self.options, inputs, float32=True) if size else ():
            solutions = run_wanted(stage, "cpu", inputs, axes, solutions)
        return solutions

    def concrete(self, inputs: Request, axes: Request | None) -> Solution:
        blank = unsolved(inputs.lp, self.options.trace_rows, np)
        if axes is None:
            return self._concrete_member(inputs, blank)
        size = _batch_size(inputs, axes)
        solutions = jax.tree.map(lambda leaf: np.repeat(leaf[None], size, axis=0), blank)
        inputs = jax.tree.map(np.asarray, inputs)
        for stage in plan(self.options, inputs, float32=True):
            host.run_in_blocks(stage, inputs, axes, solutions)
        return solutions

    def _concrete_member(self, request: Request, solution: Solution) -> Solution:
        m, n = matrix_shape(request)
        sparse = True
        if m * n >= 10_000:
            matrices = [A for A in (request.lp.A_eq, request.lp.A_ub) if A is not None]
            nonzero = np.concatenate([np.asarray(A) != 0 for A in matrices])
            sparse = bool(nonzero.mean() < 0.5)
            if sparse and m * m * n >= _LEAST_PATTERN_WORK:
                request = request._replace(pattern=find_nonzeros(nonzero))
        for stage in plan(self.options, request, not sparse):
            for _ in range(stage.rounds):
                if stage.wanted(request, solution):
                    solution = jax.tree.map(np.asarray, host.run_alone(stage, request, solution))
        return solution


def _batch_size(request: Request, axes: Request) -> int:
    sizes = jax.tree.map(lambda leaf, axis: None if axis is None else len(leaf), request, axes)
    return int(jax.tree.leaves(sizes)[0])
