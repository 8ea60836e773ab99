"""A batch outside a trace, on a CPU: every core works, and a stage compiles only if needed."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxipm._src.runtime.chunks import (
    RARE_SHARE,
    chunk_size,
    flatten_with_axes,
    member_bytes,
    run_chunks,
)
from jaxipm._src.runtime.compiling import jit_for, own_settings
from jaxipm._src.solution import Solution
from jaxipm._src.stages.base import Request, Stage

# A block is the unit of work of a thread. Its fixed shape lets all batches share one program.
_BLOCK_BYTES = 2**22
_ALIGNMENT = 64


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def repeated(leaf: np.ndarray, size: int) -> np.ndarray:
    """`size` copies, aligned so that JAX adopts the array instead of copying it."""
    # Zeros cost nothing until they are written to, which the threads then do side by side.
    memory = np.zeros(size * leaf.nbytes + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    copies = memory[start : start + size * leaf.nbytes].view(leaf.dtype).reshape(size, *leaf.shape)
    if leaf.any():
        copies[:] = leaf
    return copies


def _run_block(
    stage: Stage, chunk: int, axes: Any, request: Request, solutions: Solution, count: Any
) -> Solution:
    tree, leaves = axes
    return run_chunks(stage, chunk, request, tree.unflatten(leaves), solutions, count)


def run_in_blocks(stage: Stage, request: Request, axes: Request, solutions: Solution) -> None:
    """Run the stage on the members that need it, and write into the NumPy arrays `solutions`."""
    chunk = chunk_size(stage, request, "cpu")
    block = chunk * max(
        1, _BLOCK_BYTES // (chunk * member_bytes(request) * (RARE_SHARE if stage.rare else 1))
    )
    static_axes = flatten_with_axes(request, axes)[1:]
    run_block = jit_for("cpu", _run_block, 3)  # here, or each thread might make its own

    def run(members: np.ndarray) -> None:
        count, first = len(members), members[0]
        # A slice is a view, where a list of members would copy.
        places = slice(first, first + count) if members[-1] - first == count - 1 else members
        index = places if count == block else members[np.minimum(np.arange(block), count - 1)]
        inputs = (
            jax.tree.map(lambda leaf, axis: leaf if axis is None else leaf[index], request, axes),
            jax.tree.map(lambda leaf: leaf[index], solutions),
        )
        with own_settings():
            solved = run_block(stage, chunk, static_axes, *inputs, np.int64(count))
        for leaf, new in zip(jax.tree.leaves(solutions), jax.tree.leaves(solved), strict=True):
            leaf[places] = np.asarray(new)[:count]

    for _ in range(stage.rounds):
        wanted = np.flatnonzero(stage.wanted(request, solutions))
        blocks = [wanted[start : start + block] for start in range(0, len(wanted), block)]
        threads = min(usable_cores(), len(blocks))
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(run, blocks))
        else:
            for members in blocks:
                run(members)
