"""Iterative refinement, which also says how far a solve can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.ipm.control import largest, select

_MOST_PASSES = 10
# Refinement stops at a correction this small beside the solution.
CONVERGED = 1e-9
# A solve that ends on a larger correction than this gives no derivative.
FAILED = 1e-5

Pair = tuple[Array, Array]


class Refined(NamedTuple):
    """A solution, with the relative size of its last correction: in all, and in the first part."""

    pair: Pair
    error: Array
    first_error: Array


def size(pair: Pair) -> Array:
    return largest(jnp.concatenate(pair))


def refined(
    correction: Callable[[Array, Array], Pair], like: Pair, floor: Array | float = 0.0
) -> Refined:
    """The solution from zero. Its size counts as `floor` more than it is."""

    def relative(step: Array, whole: Array) -> Array:
        return jnp.nan_to_num(step / (whole + floor + 1e-300), nan=jnp.inf, posinf=jnp.inf)

    def refine(carry: tuple[Refined, Array, Array]) -> tuple[Refined, Array, Array]:
        last, count, _ = carry
        step = correction(*last.pair)
        pair = last.pair[0] + step[0], last.pair[1] + step[1]
        error = relative(size(step), size(pair))
        new = Refined(pair, error, relative(largest(step[0]), largest(pair[0])))
        # A first step that is small beside the floor has not been checked yet.
        again = ((error > CONVERGED) & (error < last.error / 2)) | (count == 1)
        helped = (error < last.error) | (count == 1)
        return select(helped, new, last), count + 1, again & (count < _MOST_PASSES)

    unknown = jnp.full((), jnp.inf, float)
    zeros = Refined((jnp.zeros_like(like[0]), jnp.zeros_like(like[1])), unknown, unknown)
    return lax.while_loop(lambda carry: carry[2], refine, (zeros, jnp.array(1), jnp.array(True)))[0]


def or_nan(trusted: Array, values: Array, rhs: Pair) -> Array:
    """NaN unless `trusted`. Zero still gives zero, so that a caller can mask the member."""
    return jnp.where(trusted, values, jnp.where(size(rhs) == 0, 0, jnp.nan))
