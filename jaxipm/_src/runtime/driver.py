"""The kernel of a solve: it takes a problem or a batch through its stages."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxipm._src.ipm.attempts.base import Request, unsolved
from jaxipm._src.ipm.attempts.plan import Options, matrix_shape, plan
from jaxipm._src.native.call import Job, run_in_program, run_on_host
from jaxipm._src.runtime import blocks, devices, host, lone
from jaxipm._src.runtime.chunks import flatten_with_axes, run_wanted
from jaxipm._src.runtime.engines import is_native, native_job, usable_cores
from jaxipm._src.runtime.opaque import Kernel
from jaxipm._src.runtime.placement import Placement, outside_any_mesh
from jaxipm._src.solution import Solution

# Entries of all members' matrices that the native engine solves in about a millisecond.
_LARGEST_BRIEF = 200_000


@dataclasses.dataclass(frozen=True)
class Solve(Kernel):
    """From a `Request` to a `Solution`."""

    options: Options
    has_concrete_path = True

    def is_brief(self, inputs: Request, axes: Request | None) -> bool:
        members = (axes is not None and _batch_size(inputs, axes)) or 1
        small = members * math.prod(side + 10 for side in matrix_shape(inputs)) < _LARGEST_BRIEF
        return small and jax.default_backend() == "cpu" and is_native(self.options, "cpu", True)

    def reads_bits(self) -> bool:
        return is_native(self.options, self.platform, True, self.exported)

    def outline(self, inputs: Request) -> Solution:
        return unsolved(inputs.lp, self.options.trace_rows)

    def member(self, inputs: Request) -> Solution:
        stages = plan(self.options, inputs, batched=False)
        return lone.run_traced(stages, inputs, self.outline(inputs))

    def traced(self, inputs: Request, axes: Request | None) -> Solution:
        if self.reads_bits():
            return Solution(*run_in_program(self._job(inputs, axes)))
        if axes is None:
            return self.member(inputs)
        size = _batch_size(inputs, axes)
        solutions = jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), self.outline(inputs)
        )
        for stage in plan(self.options, inputs, batched=True) if size else ():
            solutions = run_wanted(stage, self.platform, inputs, axes, solutions)
        return solutions

    def concrete(
        self, inputs: Request, axes: Request | None, narrowed: Callable[[Any], Any]
    ) -> Solution:
        leaves, tree, flags = flatten_with_axes(inputs, axes)
        batched = [axis is not None for axis in flags]
        with outside_any_mesh():
            place = Placement.of(leaves, batched)
            native = is_native(self.options, place.platform, False)
            if not native or place.platform != "cpu":
                request = tree.unflatten(map(place.distribute, leaves, batched))
                run = devices.run_whole if native else Solve._placed
                return jax.tree.map(place.collect, narrowed(run(self, request, axes, place)))
            request = tree.unflatten(map(place.to_host, leaves, batched))
            outputs = run_on_host(self._job(request, axes), usable_cores())
            return place.from_host(narrowed(Solution(*outputs)))

    def _job(self, request: Request, axes: Request | None) -> Job:
        return native_job(request, axes, self.floats, self.options.vertex)

    def _placed(self, request: Request, axes: Request | None, place: Placement) -> Solution:
        stages = plan(self.options, request, batched=axes is not None)
        blank = unsolved(request.lp, self.options.trace_rows, np)
        if axes is None:
            return lone.run_concrete(stages, request, blank, place)
        size = _batch_size(request, axes)
        solutions = jax.tree.map(lambda leaf: blocks.repeated(leaf, size), blank)
        if size and not place.on_host:
            return devices.run_batch(stages, request, axes, solutions, place)
        for stage in stages if size else ():
            host.run_in_blocks(stage, request, axes, solutions)
        return solutions


def _batch_size(request: Request, axes: Request) -> int:
    sizes = jax.tree.map(lambda leaf, axis: None if axis is None else len(leaf), request, axes)
    return int(jax.tree.leaves(sizes)[0])
