"""Control flow on pytrees that stays cheap under `vmap`."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

T = TypeVar("T")


def select(condition: Array, if_true: T, if_false: T) -> T:
    """`jnp.where` on every leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def run_if(condition: Array | bool, compute: Callable[[], T], otherwise: T | None = None) -> T:
    """`compute()` where `condition` holds, and `otherwise` (by default zeros) elsewhere.

    Under `vmap`, `lax.cond` runs both sides, but a loop that no member enters costs nothing.
    """
    if condition is True:
        return compute()
    traced, shapes = jax.make_jaxpr(compute, return_shape=True)()
    if otherwise is None:
        otherwise = jax.tree.map(jnp.zeros_like, shapes)

    def once(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        # XLA would lift out of the loop, and so always run, whatever is not tied to its carry.
        _, inputs = lax.optimization_barrier((carry[0], traced.consts))
        results = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, inputs))()
        return jnp.asarray(False), jax.tree.unflatten(jax.tree.structure(shapes), results)

    return lax.while_loop(lambda carry: carry[0], once, (jnp.asarray(condition), otherwise))[1]


def repeat(again: Callable[[T], Array], step: Callable[[T], T], first: T, turns: int | None) -> T:
    """A `while_loop`. Given the most `turns` that it can take, it takes them all, some idly.

    A GPU waits for the host before each turn of a loop, unless their number is known.
    """
    if turns is None:
        return lax.while_loop(again, step, first)
    return lax.fori_loop(0, turns, lambda _, last: select(again(last), step(last), last), first)


def cast(tree: T, dtype: Any) -> T:
    """The tree with its floats in another precision."""
    return jax.tree.map(
        lambda leaf: leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, tree
    )


def take(array: Array, index: Array) -> Array:
    """`array[index]`, without the cost of checking an index that is known to be in range."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def largest(values: Array) -> Array:
    """The largest magnitude, or 0 if there are no values. Any NaN counts."""
    return magnitudes(values)[0]


def magnitudes(*arrays: Array) -> list[Array]:
    """`largest` of each of several arrays of one shape.

    The sign is cleared in the bits, since NVIDIA's float64 `abs` leaves that of a NaN.
    """
    return _reduce_bits(arrays, lax.max, 0.0, signed=False)


def maxima(*arrays: Array) -> list[Array]:
    """The maximum of each of several arrays of one shape, or 0 if that is more.

    Positive floats are ordered as their bits are. XLA vectorises a joint maximum of integers, and
    not separate ones of floats. A NaN counts only if its sign bit is clear.
    """
    return _reduce_bits(arrays, lax.max, 0.0)


def least(positives: Array) -> Array:
    """The smallest of some positive numbers, or infinity if there are none. See `maxima`."""
    return _reduce_bits([positives], lax.min, jnp.inf)[0]


def _reduce_bits(
    arrays: Sequence[Array], choose: Any, initial: float, signed: bool = True
) -> list[Array]:
    dtype = arrays[0].dtype
    integer = jnp.dtype(f"int{8 * dtype.itemsize}")
    bits = [lax.bitcast_convert_type(array, integer) for array in arrays]
    if not signed:
        bits = [each & np.iinfo(integer).max for each in bits]
    first = [np.array(initial, dtype).view(integer)] * len(arrays)
    chosen = lax.reduce(bits, first, lambda a, b: list(map(choose, a, b)), range(arrays[0].ndim))
    return [lax.bitcast_convert_type(value, dtype) for value in chosen]
