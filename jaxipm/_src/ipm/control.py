"""Control flow on pytrees that stays cheap under `vmap`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")


def select(condition: Array, if_true: T, if_false: T) -> T:
    """`jnp.where` on every leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def run_if(condition: Array, compute: Callable[[], T], otherwise: T | None = None) -> T:
    """`compute()` where `condition` holds, and `otherwise` (by default zeros) elsewhere.

    Under `vmap`, `lax.cond` would always run both sides. This skips what no member needs.
    """
    if otherwise is None:
        otherwise = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))
    needed = _for_any_member(condition)
    return lax.cond(needed, lambda: select(condition, compute(), otherwise), lambda: otherwise)


@jax.custom_batching.custom_vmap
def _for_any_member(condition: Array) -> Array:
    return condition


@_for_any_member.def_vmap
def _over_members(_size: int, _batched: Any, condition: Array) -> tuple[Array, bool]:
    return _for_any_member(condition.any()), False


def repeat(again: Callable[[T], Array], step: Callable[[T], T], first: T, turns: int | None) -> T:
    """A `while_loop`. Given the most `turns` that it can take, it takes them all, some idly.

    A GPU waits for the host before each turn of a loop, unless their number is known.
    """
    if turns is None:
        return lax.while_loop(again, step, first)
    return lax.fori_loop(0, turns, lambda _, last: select(again(last), step(last), last), first)


def refine(
    improve: Callable[[T], tuple[T, Array]],
    start: T,
    aim: float,
    passes: tuple[int, int],
    counted: bool = False,
) -> tuple[T, Array]:
    """Iterative refinement: the best solution, and its error.

    `improve` gives a better solution and its error. Between the least and the most `passes`, it is
    repeated while the error is above `aim` and keeps halving.
    """
    least, most = passes

    def one_pass(carry: tuple[T, Array, Array, Array]) -> tuple[T, Array, Array, Array]:
        last, last_error, count, _ = carry
        new, error = improve(last)
        best = select((error < last_error) | (count == 1), (new, error), (last, last_error))
        again = (error > aim) & (error < last_error / 2) & (count < most)
        return *best, count + 1, again | (count < least)

    first = start, jnp.full((), jnp.inf, float), jnp.array(1), jnp.array(True)
    return repeat(lambda carry: carry[3], one_pass, first, most if counted else None)[:2]


def cast(tree: T, dtype: Any) -> T:
    """The tree with its floats in another precision."""
    return jax.tree.map(
        lambda leaf: leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, tree
    )


def take_or_zero(array: Array, indices: Array) -> Array:
    """`array[indices]`, with zeros for an index that is one past the end."""
    return jnp.pad(array, [(0, 1), *[(0, 0)] * (array.ndim - 1)])[indices]


def largest(*arrays: Array) -> Array:
    """The largest magnitude in some arrays, or 0. A NaN counts as infinite: XLA may drop one."""
    values = jnp.concatenate([array.ravel() for array in arrays])
    return jnp.max(jnp.where(jnp.isnan(values), jnp.inf, jnp.abs(values)), initial=0)
