"""One stage over many members, a chunk at a time, inside a trace."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.solution import Solution
from jaxipm._src.stages.base import Request, Stage
from jaxipm._src.stages.plan import matrix_shape

# What a chunk may fill: on a CPU the cache of one core, on an accelerator a share of its memory.
_CACHE_BYTES = 2**19
_MOST_CPU_MEMBERS = 64
_MEMORY_SHARE = 0.25
_ASSUMED_MEMORY = 2**33
_RARE_SHARE = 8


def member_bytes(request: Request) -> int:
    """Roughly the working set of one member in an iteration."""
    m, n = matrix_shape(request)
    return 4 * (2 * m * n + 2 * min(m, n) ** 2 + 20 * (m + n))


def chunk_size(stage: Stage, request: Request, platform: str) -> int:
    """How many members iterate together. A chunk waits for its slowest member."""
    if platform == "cpu":
        members = min(_CACHE_BYTES / member_bytes(request), _MOST_CPU_MEMBERS)
    else:
        stats = jax.local_devices()[0].memory_stats() or {}
        # Float64 copies and the rescue's factors take several times the working set.
        peak = 8 * member_bytes(request) + 32 * sum(matrix_shape(request)) ** 2 * stage.rare
        members = _MEMORY_SHARE * stats.get("bytes_limit", _ASSUMED_MEMORY) / peak
    if stage.rare:
        members /= _RARE_SHARE
    return 1 << max(int(members).bit_length() - 1, 0)


def take(tree: Any, axes: Any, index: Any) -> Any:
    """The members `index` of the batched leaves, with the shared ones as they are."""
    return jax.tree.map(lambda leaf, axis: leaf if axis is None else leaf[index], tree, axes)


def run_chunks(
    stage: Stage,
    chunk: int,
    request: Request,
    axes: Request,
    solutions: Solution,
    order: Array,
    count: Array,
) -> Solution:
    """Run the stage on the members `order[:count]`."""

    def run(number: Array, solutions: Solution) -> Solution:
        # A last chunk that is not full repeats its last member.
        index = order[jnp.minimum(number * chunk + jnp.arange(chunk), count - 1)]
        if chunk == 1:
            index = index[0]
        members = take(request, axes, index), jax.tree.map(lambda leaf: leaf[index], solutions)
        solved = (stage.run if chunk == 1 else jax.vmap(stage.run, (axes, 0)))(*members)
        return jax.tree.map(lambda leaf, new: leaf.at[index].set(new), solutions, solved)

    return lax.fori_loop(0, (count + chunk - 1) // chunk, run, solutions)


def run_wanted(
    stage: Stage, platform: str, request: Request, axes: Request, solutions: Solution
) -> Solution:
    """Gather the members that need the stage into chunks of their own, and run it on those."""
    size = len(solutions.status)
    chunks = -(-size // chunk_size(stage, request, platform))
    chunk = -(-size // chunks)
    if stage.rare and platform == "cpu":
        chunk = min(chunk, max(size // _RARE_SHARE, 1))

    def run_round(_: Array, solutions: Solution) -> Solution:
        wanted = jnp.broadcast_to(stage.wanted(request, solutions), size)
        order = jnp.nonzero(wanted, size=size)[0]
        return run_chunks(stage, chunk, request, axes, solutions, order, wanted.sum())

    return lax.fori_loop(0, stage.rounds, run_round, solutions)
