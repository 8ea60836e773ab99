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

    Under `vmap`, `lax.cond` runs both sides, but a loop that no member enters costs nothing.
    """
    if otherwise is None:
        otherwise = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))
    carry: tuple[Array, Any] = (jnp.asarray(condition), otherwise)
    return lax.while_loop(lambda c: c[0], lambda _: (jnp.asarray(False), compute()), carry)[1]


def cast(tree: T, dtype: Any) -> T:
    """The tree with its floats in another precision."""
    return jax.tree.map(
        lambda leaf: leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, tree
    )


def largest(values: Array) -> Array:
    """The largest magnitude, or 0 if there are no values."""
    return jnp.max(jnp.abs(values), initial=0)
