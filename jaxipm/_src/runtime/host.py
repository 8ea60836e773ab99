"""A batch outside a trace, on a CPU: every core works, and a stage compiles only if needed."""

import math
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
_BLOCK_BYTES = 2**24
# Less than this share of a block is not worth a thread.
_LEAST_SHARE = 16
_ALIGNMENT = 64


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _aligned(allocate: Any, size: int, member: np.ndarray) -> np.ndarray:
    """Room for `size` members, aligned so that JAX adopts the array instead of copying it."""
    memory = allocate(size * member.nbytes + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start:][: size * member.nbytes].view(member.dtype).reshape(size, *member.shape)


def repeated(leaf: np.ndarray, size: int) -> np.ndarray:
    """`size` copies of a leaf."""
    # Zeros cost nothing until they are written to, which the threads then do side by side.
    copies = _aligned(np.zeros, size, leaf)
    if leaf.any():
        copies[:] = leaf
    return copies


def _as_block(leaf: np.ndarray, members: np.ndarray, chunk: int, block: int) -> np.ndarray:
    """A block that begins with these members. Only the chunks that hold them will be read."""
    count, first = len(members), members[0]
    is_a_run = members[-1] - first == count - 1
    view = leaf[first : first + block]
    adoptable = view.flags.c_contiguous and view.ctypes.data % _ALIGNMENT == 0
    if is_a_run and adoptable and count % chunk == 0 and len(view) == block:
        return view
    copy = _aligned(np.empty, block, leaf[0])
    copy[:count] = view[:count] if is_a_run else leaf[members]
    copy[count : count + -count % chunk] = leaf[members[-1]]
    return copy


def _shares(members: np.ndarray, chunk: int, block: int) -> list[np.ndarray]:
    """Whole chunks, at most a block at a time, in a number that keeps all threads equally busy."""
    threads = max(min(usable_cores(), _LEAST_SHARE * len(members) // block), 1)
    count = threads * math.ceil(len(members) / (threads * block))
    size = chunk * math.ceil(len(members) / (count * chunk)) if count else chunk
    return [members[start : start + size] for start in range(0, len(members), size)]


def _run_block(
    stage: Stage, chunk: int, axes: Any, request: Request, solutions: Solution, count: Any
) -> Solution:
    tree, leaves = axes
    return run_chunks(stage, chunk, request, tree.unflatten(leaves), solutions, count)


def run_in_blocks(stage: Stage, request: Request, axes: Request, solutions: Solution) -> None:
    """Run the stage on the members that need it, and write into the NumPy arrays `solutions`."""
    chunk = chunk_size(stage, request, "cpu")
    leaves, tree, flags = flatten_with_axes(request, axes)
    # The solver may keep far less of a member than its input holds.
    given = sum(x[0].nbytes for x, axis in zip(leaves, flags, strict=True) if axis == 0)
    weight = max(member_bytes(request), given) * (RARE_SHARE if stage.rare else 1)
    block = chunk * max(1, _BLOCK_BYTES // (chunk * weight))
    run_block = jit_for("cpu", _run_block, 3)  # here, or each thread might make its own

    def run(members: np.ndarray) -> None:
        def read(leaf: np.ndarray, axis: int | None = 0) -> np.ndarray:
            return leaf if axis is None else _as_block(leaf, members, chunk, block)

        inputs = jax.tree.map(read, request, axes), jax.tree.map(read, solutions)
        with own_settings():
            solved = run_block(stage, chunk, (tree, flags), *inputs, np.int64(len(members)))
        for leaf, new in zip(jax.tree.leaves(solutions), jax.tree.leaves(solved), strict=True):
            leaf[members] = np.asarray(new)[: len(members)]

    shares = _shares(np.flatnonzero(stage.wanted(request, solutions)), chunk, block)
    threads = min(usable_cores(), len(shares))
    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(run, shares))
    else:
        for members in shares:
            run(members)
