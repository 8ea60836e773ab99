"""A short attempt from a warm start, ahead of the stages that would run without one."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from jaxipm._src.ipm.attempts.base import Request, Stage
from jaxipm._src.ipm.control import select
from jaxipm._src.solution import Solution, Status

# A start that needs more steps is no better than a cold one.
_MOST_STEPS = 20


@dataclasses.dataclass(frozen=True)
class Warm(Stage):
    """Runs `inner` from the warm start. It claims only optima, so a bad start costs only steps."""

    inner: Stage

    def wanted(self, request: Request, solution: Solution) -> Any:
        assert request.warm_start is not None
        return self.inner.wanted(request, solution) & request.warm_start.success

    def member_bytes(self, rows: int, columns: int) -> int:
        return self.inner.member_bytes(rows, columns)

    def on_accelerator(self) -> Stage:
        return dataclasses.replace(self, inner=self.inner.on_accelerator())

    def run(self, request: Request, previous: Solution) -> Solution:
        brief = request._replace(max_iter=jnp.minimum(request.max_iter // 2, _MOST_STEPS))
        tried = dataclasses.replace(self.inner, warm=True).run(brief, previous)
        failed = dataclasses.replace(previous, iterations=tried.iterations, trace=tried.trace)
        useful = (tried.status == int(Status.OPTIMAL)) | self.inner.hands_on(tried)
        return select(useful, tried, failed)
