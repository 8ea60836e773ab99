"""A batch outside a trace, on an accelerator or on several devices.

The data stays on the devices. The host sees only which members need a stage, so that a stage
compiles only if it is needed, and for a block whose shape many lengths of batch share.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxipm._src.ipm.attempts.base import Request, Stage
from jaxipm._src.runtime.chunks import (
    RARE_SHARE,
    chunk_size,
    flatten_with_axes,
    least_chunk,
    run_chunks,
    trace_bytes,
)
from jaxipm._src.runtime.compiling import jit_for
from jaxipm._src.runtime.opaque import Kernel
from jaxipm._src.runtime.placement import Placement
from jaxipm._src.runtime.sharding import MEMBERS
from jaxipm._src.solution import Solution

# A CPU skips the chunks of a block that are empty, so a block can hold many.
_CPU_CHUNKS = 16
# The most that traces may take in places of a block that are there only to round it up.
_SPARE_TRACE_BYTES = 2**22

_SPLIT = PartitionSpec(MEMBERS)


def run_batch(
    stages: Sequence[Stage], request: Request, axes: Request, blanks: Solution, place: Placement
) -> Solution:
    """Take a batch through the stages. `place` has distributed it already."""
    split = place.mesh and NamedSharding(place.mesh, _SPLIT)
    solutions = jax.device_put(blanks, split or (place.home and place.devices[0]))
    for stage in stages:
        placed = stage if place.platform == "cpu" else stage.on_accelerator()
        solutions = _run_stage(placed, request, axes, solutions, place)
    return solutions


def run_whole(kernel: Kernel, request: Request, axes: Request | None, place: Placement) -> Any:
    """Run `kernel.traced` on each device's share, which `place` has distributed already."""
    leaves, tree, flags = flatten_with_axes(request, axes)
    placed = dataclasses.replace(kernel, platform=place.platform)
    return jit_for(place.platform, _run_whole, 4)(place.mesh, placed, tree, flags, *leaves)


def _run_whole(mesh: Mesh | None, kernel: Kernel, tree: Any, flags: Any, *leaves: Any) -> Any:
    def run(*leaves: Any) -> Any:
        return kernel.traced(tree.unflatten(leaves), tree.unflatten(flags) if 0 in flags else None)

    specs = tuple(PartitionSpec() if axis is None else _SPLIT for axis in flags)
    return _on_each_device(run, mesh, specs)(*leaves)


def block_shape(
    stage: Stage, request: Request, platform: str, wanted: int, trace: int
) -> tuple[int, int]:
    """The members in a chunk and in a block, on a device where `wanted` need the stage."""
    chunk = chunk_size(stage, request, platform, trace)
    spare = _SPARE_TRACE_BYTES // max(trace, 1)
    if platform == "cpu":
        return chunk, chunk * max(min(_CPU_CHUNKS, spare // chunk), 1)
    block = 1 << (max(min(least_chunk(request), spare), 1) - 1).bit_length()
    # Each size is compiled, and the number of retries changes from call to call.
    while block < wanted:
        block *= RARE_SHARE if stage.is_retry else 2
    return min(chunk, block), min(chunk, block)


def _run_stage(
    stage: Stage, request: Request, axes: Request, solutions: Solution, place: Placement
) -> Solution:
    wanted = np.asarray(stage.wanted(request, solutions)).reshape(len(place.devices), -1)
    share, counts = wanted.shape[1], wanted.sum(axis=1)
    most = int(counts.max()) if stage.is_retry else share
    chunk, block = block_shape(stage, request, place.platform, most, trace_bytes(solutions))
    # Each device's wanted members, and then an index that is out of range.
    order = np.sort(np.where(wanted, np.arange(share), share), axis=1)
    order = np.pad(order, ((0, 0), (0, block)), constant_values=share)

    leaves, tree, flags = flatten_with_axes(request, axes)
    batch = [None if axis is None else leaf for leaf, axis in zip(leaves, flags, strict=True)]
    shared = [leaf if axis is None else None for leaf, axis in zip(leaves, flags, strict=True)]
    run = functools.partial(
        jit_for(place.platform, _run_blocks, 5), place.mesh, stage, chunk, tree, flags
    )
    for start in range(0, counts.max(), block):
        index = order[:, start : start + block].ravel()
        members = _gather(place.mesh, (batch, solutions), index)
        solved = run(shared, *members, np.clip(counts - start, 0, block))
        solutions = _scatter(place.mesh, solutions, solved, index)
    return solutions


def _on_each_device(function: Callable[..., Any], mesh: Mesh | None, specs: Any) -> Any:
    if mesh is None:
        return function
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)


def _run_blocks(
    mesh: Mesh | None, stage: Stage, chunk: int, tree: Any, flags: Any, *arrays: Any
) -> Solution:
    def run(shared: list[Any], batch: list[Any], solutions: Solution, count: Any) -> Solution:
        request = tree.unflatten(
            [y if x is None else x for x, y in zip(shared, batch, strict=True)]
        )
        numbers = 0, (count[0] + chunk - 1) // chunk
        return run_chunks(stage, chunk, request, tree.unflatten(flags), solutions, numbers)

    return _on_each_device(run, mesh, (PartitionSpec(), _SPLIT, _SPLIT, _SPLIT))(*arrays)


@functools.partial(jax.jit, static_argnums=0)
def _gather(mesh: Mesh | None, batch: Any, index: Any) -> Any:
    def gather(batch: Any, index: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf.at[index].get(mode="clip"), batch)

    return _on_each_device(gather, mesh, _SPLIT)(batch, index)


@functools.partial(jax.jit, static_argnums=0, donate_argnums=1)
def _scatter(mesh: Mesh | None, solutions: Solution, solved: Solution, index: Any) -> Solution:
    def scatter(solutions: Solution, solved: Solution, index: Any) -> Solution:
        return jax.tree.map(lambda old, new: old.at[index].set(new, mode="drop"), solutions, solved)

    return _on_each_device(scatter, mesh, _SPLIT)(solutions, solved, index)
