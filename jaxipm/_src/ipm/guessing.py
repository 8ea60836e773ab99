"""Which bounds will be active at the optimum, guessed from the iterates."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src.ipm.control import maxima
from jaxipm._src.ipm.internal import Point, Problem

# A pull within this factor of 1 may still be overruled by the count of basic variables.
_OVERRULED_WITHIN = 1e5


def pulls(problem: Problem, point: Point, previous: Point, balance: Array | None = None) -> Array:
    """For each entry of `(x, s)`, how hard a bound pulls: positive if it is the lower one.

    The size is the factor by which the slack fell faster than its dual in the last step (Tapia's
    indicator), which does not depend on the scaling. Given `balance`, the `t / z` of a centred
    start, the same factor over the whole run counts too. That shows the face a step sooner on a
    well-scaled problem, and is steadier in float32.
    """
    rise = point.z / point.t
    sides = rise * previous.t / (previous.z + (1 - problem.present))
    sides = problem.G * (sides if balance is None else sides * (rise * balance))
    return sides[0] if len(sides) == 1 else jnp.where(sides[0] < -sides[1], sides[1], sides[0])


def face_of(pull: Array) -> Array:
    """For each entry of `(x, s)`: 1 on its lower bound, -1 on its upper one, 0 between them."""
    return jnp.where(jnp.abs(pull) > 1, jnp.sign(pull), 0)


def guess_face(problem: Problem, point: Point, previous: Point) -> Array:
    """The face that Tapia's indicator points to."""
    return face_of(pulls(problem, point, previous))


def closeness(pull: Array) -> Array:
    """How near each pull is to pointing the other way: 1 for a tie, 0 for no doubt."""
    return jnp.minimum(jnp.abs(pull), 1 / jnp.abs(pull))


def basics(problem: Problem, pull: Array) -> Array:
    """How many variables lie between their bounds: at a vertex, as a rule, one for each row."""
    return jnp.where(jnp.abs(pull) > 1, 0, problem.constraints.movable).sum()


def nearest_vertex(problem: Problem, pull: Array, rows: int, most_changes: Array) -> Array:
    """The face of `pull`, made a vertex by overruling its closest calls, if a few of them suffice.

    The order of the pulls is right an iteration before each is on its own side of 1.
    """
    excess = basics(problem, pull) - rows
    too_many = (jnp.abs(pull) > 1) == (excess < 0)
    doubts = jnp.where(too_many & (closeness(pull) * _OVERRULED_WITHIN > 1), closeness(pull), 0)
    changes = jnp.where(jnp.abs(excess) <= most_changes, jnp.abs(excess), 0)

    def overrule(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left, doubts, face = carry
        closest = (doubts == maxima(doubts)[0]) & (doubts > 0)
        face = jnp.where(closest, jnp.sign(pull) - face, face)
        return left - 1, jnp.where(closest, 0, doubts), face

    return lax.while_loop(lambda carry: carry[0] > 0, overrule, (changes, doubts, face_of(pull)))[2]
