"""The monitor of an unchecked run, which ends as soon as the optimal face can be guessed."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm.control import magnitudes, select
from jaxipm._src.ipm.guessing import basics, closeness, pulls
from jaxipm._src.ipm.internal import Point, Problem
from jaxipm._src.ipm.loop import Iterate
from jaxipm._src.ipm.methods.base import Step

# An iterate this large, on the scaled problem, is running away.
LARGEST_ITERATE = 1e5


@dataclasses.dataclass(frozen=True)
class FaceWatch:
    """Ends a run when the face is plain, or will not be. Its record is the last `pulls`.

    Attributes:
        rows: The rows of the problem, padding aside.
        separations: By what factor every pull must be away from 1, if the pulls point to a
            vertex and if they do not.
        least_mu: Where the precision of the run gives out.
        balance: As in `pulls`.
    """

    problem: Problem
    rows: int
    separations: tuple[float, float]
    least_mu: Array | float
    last_iteration: Array
    balance: Array | None = None

    def problem_at(self, iterate: Iterate) -> Problem:
        return self.problem

    def review(self, iterate: Iterate, step: Step, previous: Point) -> Iterate:
        point = iterate.point
        pull = pulls(self.problem, point, previous, self.balance)
        closest, size = magnitudes(
            closeness(pull),
            jnp.abs(self.problem.net(point.z)) + jnp.abs(point.v),
        )
        at_vertex = basics(self.problem, pull) == self.rows
        plain = closest * jnp.where(at_vertex, *self.separations) < 1
        spent = (self.problem.mu(point) < self.least_mu) | (
            iterate.iterations >= self.last_iteration
        )
        # After a breakdown of the factorisation, the point before it is still worth having.
        point, pull = select(jnp.isnan(size), (previous, iterate.record), (point, pull))
        done = plain | spent | ~(size < LARGEST_ITERATE)
        return iterate._replace(point=point, done=done, record=pull)
