"""The stages of a single problem: one after another, each only if it is needed."""

import contextlib
from collections.abc import Sequence

import jax
import numpy as np
from jax import lax

from jaxipm._src.ipm.attempts.base import Request, Stage
from jaxipm._src.runtime.chunks import member_bytes
from jaxipm._src.runtime.compiling import jit_for
from jaxipm._src.runtime.placement import Placement, on_cpu
from jaxipm._src.solution import Solution

# Up to these working sets, dense and sparse, optimising the code takes longer than it saves.
_QUICK_DENSE_BYTES = 2**16
_QUICK_SPARSE_BYTES = 2**23


def run_traced(stages: Sequence[Stage], request: Request, solution: Solution) -> Solution:
    """Inside a trace, where every stage is compiled."""
    for stage in stages:
        wanted = stage.wanted(request, solution)
        solution = lax.cond(wanted, stage.run, lambda _, kept: kept, request, solution)
    return solution


def run_concrete(
    stages: Sequence[Stage], request: Request, blank: Solution, place: Placement
) -> Solution:
    """Outside a trace, where a stage is compiled only when a problem reaches it."""
    quick = _QUICK_DENSE_BYTES if request.nonzeros is None else _QUICK_SPARSE_BYTES
    optimise = member_bytes(request) > quick
    run = jit_for(place.platform, _run_stage, 1, optimise)
    solution = jax.tree.map(lambda leaf: place.distribute(leaf, False), blank)
    for stage in stages:
        if stage.wanted(request, solution):
            with on_cpu() if place.on_host else contextlib.nullcontext():
                solution = run(stage, request, solution)
            if place.on_host:  # NumPy compiles nothing to compare a status
                solution = jax.tree.map(np.asarray, solution)
    return solution


def _run_stage(stage: Stage, request: Request, solution: Solution) -> Solution:
    return stage.run(request, solution)
