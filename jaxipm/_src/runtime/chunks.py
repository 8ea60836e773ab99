"""One stage over many members, a chunk at a time, inside a trace."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.ipm.attempts.base import Request, Stage
from jaxipm._src.ipm.attempts.plan import matrix_shape
from jaxipm._src.ipm.pattern import Split
from jaxipm._src.solution import Solution

# What a chunk may fill: on a CPU the cache of one core, on an accelerator a share of its memory.
_CACHE_BYTES = 2**19
_MOST_CPU_MEMBERS = 64
_MEMORY_SHARE = 0.25
_ASSUMED_MEMORY = 2**33
# A stage that few members need takes this many times fewer at once.
RARE_SHARE = 8
# An accelerator is no faster on fewer members than this, unless they are large.
_LEAST_CHUNK = 256
_LEAST_CHUNK_ENTRIES = 2**20
# There, a trace cannot tell how many members failed, so a retry takes this share of them at once.
_RETRY_SHARE = 16
# A loop holds a trace going in and coming out, and so does the stage round it.
_TRACE_COPIES = 4


def member_bytes(request: Request) -> int:
    """Roughly the working set of one member in an iteration."""
    short, long = sorted(matrix_shape(request))
    stored = len(request.pattern.rest) if isinstance(request.pattern, Split) else short
    return 4 * (2 * stored * (long + short) + 20 * (short + long))


def trace_bytes(solutions: Solution) -> int:
    """The trace of one member of a batch. It can outweigh all else a thousand times."""
    return sum(math.prod(x.shape[1:]) * x.dtype.itemsize for x in jax.tree.leaves(solutions.trace))


def chunk_size(stage: Stage, request: Request, platform: str, trace: int = 0) -> int:
    """How many members iterate together, each with `trace` bytes. A chunk waits for its slowest."""
    if platform == "cpu":
        members = min(_CACHE_BYTES / (member_bytes(request) + trace), _MOST_CPU_MEMBERS)
    else:
        stats = jax.local_devices()[0].memory_stats() or {}
        peak = stage.member_bytes(*matrix_shape(request)) + _TRACE_COPIES * trace
        members = _MEMORY_SHARE * stats.get("bytes_limit", _ASSUMED_MEMORY) / peak
    if stage.rare:
        members /= RARE_SHARE
    return 1 << max(int(members).bit_length() - 1, 0)


def least_chunk(request: Request) -> int:
    """The fewest members that are worth a program of their own on an accelerator."""
    m, n = matrix_shape(request)
    return max(min(_LEAST_CHUNK, _LEAST_CHUNK_ENTRIES // (max(m, 1) * n)), 1)


def flatten_with_axes(request: Request, axes: Request | None) -> tuple[list[Any], Any, Any]:
    """The leaves of a request, its structure, and a hashable tuple of each leaf's batch axis."""
    tree: Any
    leaves, tree = jax.tree.flatten(request)
    return leaves, tree, (None,) * len(leaves) if axes is None else tuple(tree.flatten_up_to(axes))


def run_chunks(
    stage: Stage,
    chunk: int,
    request: Request,
    axes: Request,
    solutions: Solution,
    numbers: Any,
    order: Array | None = None,
) -> Solution:
    """Run the stage on the chunks `range(*numbers)` of the members, taken in `order` if given."""

    def run(number: Array, solutions: Solution) -> Solution:
        start = number * chunk
        index = None if order is None else lax.dynamic_slice_in_dim(order, start, chunk)

        def read(leaf: Array, axis: int | None = 0) -> Array:
            if axis is None:
                return leaf
            part = lax.dynamic_slice_in_dim(leaf, start, chunk) if index is None else leaf[index]
            return part[0] if chunk == 1 else part

        def write(leaf: Array, new: Array) -> Array:
            new = new[None] if chunk == 1 else new
            if index is None:
                return lax.dynamic_update_slice_in_dim(leaf, new, start, 0)
            return leaf.at[index].set(new)

        members = jax.tree.map(read, request, axes), jax.tree.map(read, solutions)
        solved = (stage.run if chunk == 1 else jax.vmap(stage.run, (axes, 0)))(*members)
        return jax.tree.map(write, solutions, solved)

    return lax.fori_loop(numbers[0], numbers[1], run, solutions)


def run_wanted(
    stage: Stage, platform: str, request: Request, axes: Request, solutions: Solution
) -> Solution:
    """Gather the members that need the stage into chunks of their own, and run it on those."""
    size = len(solutions.status)
    chunks = -(-size // chunk_size(stage, request, platform, trace_bytes(solutions)))
    chunk = -(-size // chunks)
    if platform != "cpu":
        stage = stage.on_accelerator()
        if stage.is_retry:
            chunk = min(chunk, max(size // _RETRY_SHARE, least_chunk(request)))
    elif stage.rare:
        chunk = min(chunk, max(size // RARE_SHARE, 1))
    wanted = jnp.broadcast_to(stage.wanted(request, solutions), size)
    count = wanted.sum()
    # A last chunk that is not full repeats its last member.
    order = jnp.nonzero(wanted, size=size)[0][jnp.minimum(jnp.arange(size + chunk), count - 1)]
    numbers = 0, (count + chunk - 1) // chunk
    return run_chunks(stage, chunk, request, axes, solutions, numbers, order)
