"""Iterative refinement, which also says how far a solve can be trusted."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.core.control import largest, select

_MOST_PASSES = 10
# Refinement stops at a correction this small beside the solution.
CONVERGED = 1e-9
# A solve that ends on a larger correction than this gives no derivative.
FAILED = 1e-5

Pair = tuple[Array, Array]


def size(pair: Pair) -> Array:
    return largest(jnp.concatenate(pair))


def refined(
    correction: Callable[[Array, Array], Pair], like: Pair, floor: Array | float = 0.0
) -> tuple[Pair, Array]:
    """The solution from zero, and the size of its last correction beside its own plus `floor`."""

    def refine(last: tuple[Pair, Array, Array, Array]) -> tuple[Pair, Array, Array, Array]:
        pair, last_error, count, _ = last
        step = correction(*pair)
        new = pair[0] + step[0], pair[1] + step[1]
        error = size(step) / (size(new) + floor + 1e-300)
        error = jnp.nan_to_num(error, nan=jnp.inf, posinf=jnp.inf)
        # A first step that is small beside the floor has not been checked yet.
        again = ((error > CONVERGED) & (error < last_error / 2)) | (count == 1)
        helped = (error < last_error) | (count == 1)
        best = select(helped, (new, error), (pair, last_error))
        return *best, count + 1, again & (count < _MOST_PASSES)

    zeros = jnp.zeros_like(like[0]), jnp.zeros_like(like[1])
    first = zeros, jnp.full((), jnp.inf, float), jnp.array(1), jnp.array(True)
    pair, error, _, _ = lax.while_loop(lambda last: last[3], refine, first)
    return pair, error


def or_nan(trusted: Array, pair: Pair, rhs: Pair) -> Pair:
    """NaN unless `trusted`. Zero still gives zero, so that a caller can mask the member."""
    otherwise = jnp.where(size(rhs) == 0, 0, jnp.nan)
    return jnp.where(trusted, pair[0], otherwise), jnp.where(trusted, pair[1], otherwise)
