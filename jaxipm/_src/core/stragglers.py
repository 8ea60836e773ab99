"""Work that only a few members of a chunk need, done without the others."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.core.control import pick

T = TypeVar("T")

# A group holds this share of a chunk.
_GROUPS = 4


def continue_if(needed: Array, work: Callable[[Any, T], T], constants: Any, state: T) -> T:
    """`work(constants, state)`, which must leave the state as it is where it is not `needed`.

    Under `vmap`, the members that need it are gathered into small groups. `work` must take all
    its arrays as arguments.
    """

    @jax.custom_batching.custom_vmap
    def run(needed: Array, constants: Any, state: T) -> T:
        return work(constants, state)

    run.def_vmap(functools.partial(_in_groups, work))
    return run(needed, constants, state)


def _in_groups(
    work: Callable[[Any, T], T], size: int, batched: Any, needed: Array, constants: Any, state: T
) -> tuple[T, Any]:
    def spread(leaf: Array, is_batched: bool) -> Array:
        return leaf if is_batched else jnp.broadcast_to(leaf, (size, *leaf.shape))

    needed, state = jax.tree.map(spread, (needed, state), (batched[0], batched[2]))
    axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, batched[1])
    width = -(-size // _GROUPS)
    rank = jnp.cumsum(needed, dtype=jnp.int32) - 1
    count = rank[-1] + 1

    def members(tree: Any, axes: Any, index: Array) -> Any:
        return jax.tree.map(lambda x, axis: x if axis is None else pick(x, index), tree, axes)

    def run_group(number: Array, results: T) -> T:
        # A last group that is not full repeats its last member.
        ranks = jnp.minimum(number * width + jnp.arange(width, dtype=rank.dtype), count - 1)
        index = jnp.searchsorted(rank, ranks, method="compare_all" if size <= 256 else "scan")
        group = members(constants, axes, index), jax.tree.map(lambda leaf: pick(leaf, index), state)
        return jax.tree.map(
            lambda all, new: lax.dynamic_update_slice_in_dim(all, new, number * width, 0),
            results,
            jax.vmap(work, (axes, 0))(*group),
        )

    def merged(old: Array, new: Array) -> Array:
        chosen = needed.reshape(size, *[1] * (old.ndim - 1))
        return jnp.where(chosen, pick(new, jnp.maximum(rank, 0)), old)

    blank = jax.tree.map(
        lambda leaf: jnp.zeros((_GROUPS * width, *leaf.shape[1:]), leaf.dtype), state
    )
    results = lax.fori_loop(jnp.int32(0), (count + width - 1) // width, run_group, blank)
    return jax.tree.map(merged, state, results), jax.tree.map(lambda _: True, state)
