"""A batch outside a trace, on a CPU: every core works, and a stage compiles only if needed."""

import contextlib
import functools
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxipm._src.ipm.attempts.base import Request, Stage
from jaxipm._src.runtime.blocks import Block, cut
from jaxipm._src.runtime.chunks import (
    RARE_SHARE,
    chunk_size,
    flatten_with_axes,
    member_bytes,
    run_chunks,
    trace_bytes,
)
from jaxipm._src.runtime.compiling import jit_for, own_settings
from jaxipm._src.runtime.engines import usable_cores
from jaxipm._src.runtime.placement import on_cpu
from jaxipm._src.solution import Solution

# A block is the unit of work of a thread. Its fixed shape lets all batches share one program.
_BLOCK_BYTES = 2**24
# Each thread holds two blocks, so on many cores they must be smaller.
_ALL_BLOCKS_BYTES = 2**28
# A trace goes in and comes out whole, in each of those two blocks, however few members they hold.
_TRACE_COPIES = 4


@functools.cache
def _keep_freed_blocks() -> None:
    """Spares each call the page faults of memory that the last one gave back to the system.

    glibc keeps freed memory up to twice the largest array that it has freed (see mallopt(3)).
    """
    np.empty(_BLOCK_BYTES, np.uint8)


def _run_block(
    stage: Stage, chunk: int, axes: Any, request: Request, solutions: Solution, chunks: Any
) -> Solution:
    tree, leaves = axes
    return run_chunks(stage, chunk, request, tree.unflatten(leaves), solutions, chunks)


def run_in_blocks(stage: Stage, request: Request, axes: Request, solutions: Solution) -> None:
    """Run the stage on the members that need it, and write into the NumPy arrays `solutions`."""
    members = np.flatnonzero(stage.wanted(request, solutions))
    if len(members) == 0:
        return
    _keep_freed_blocks()
    trace, cores = trace_bytes(solutions), usable_cores()
    chunk = chunk_size(stage, request, "cpu", trace)
    leaves, tree, flags = flatten_with_axes(request, axes)
    # The solver may keep far less of a member than its input holds.
    given = sum(x[0].nbytes for x, axis in zip(leaves, flags, strict=True) if axis == 0)
    weight = max(member_bytes(request), given) + _TRACE_COPIES * trace
    weight *= RARE_SHARE if stage.rare else 1
    room = min(_BLOCK_BYTES, _ALL_BLOCKS_BYTES // (2 * cores))
    length = chunk * max(1, room // (chunk * weight))
    blocks = cut(members, len(solutions.status), length, chunk, cores)
    run_block = jit_for("cpu", _run_block, 3)  # here, or each thread might make its own

    def launch(block: Block) -> Solution:
        part = jax.tree.map(lambda x, axis: x if axis is None else block.read(x), request, axes)
        previous = jax.tree.map(block.read, solutions)
        with own_settings(), on_cpu():
            return run_block(stage, chunk, (tree, flags), part, previous, block.chunks)

    def store(block: Block, solved: Solution) -> None:
        jax.tree.map(lambda leaf, new: block.write(leaf, np.asarray(new)), solutions, solved)

    threads = min(cores, len(blocks))
    waiting = deque(blocks[threads:])

    def work(first: Block) -> None:
        """A block is launched before the last one is stored, so that XLA never waits for Python."""
        running = first, launch(first)
        for block in _taken_from(waiting):
            ended, running = running, (block, launch(block))
            store(*ended)
        store(*running)

    with ThreadPoolExecutor(threads) as pool:
        try:
            others = pool.map(work, blocks[1:threads])
            work(blocks[0])
            list(others)
        finally:
            waiting.clear()  # After an interrupt, the other threads stop too.


def _taken_from(waiting: deque[Block]) -> Iterator[Block]:
    with contextlib.suppress(IndexError):
        while True:
            yield waiting.popleft()
