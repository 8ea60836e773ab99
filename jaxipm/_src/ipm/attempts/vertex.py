"""From any optimum to a vertex of the optimal face, by solving on it with a generic cost."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._src import verify
from jaxipm._src.canonical import Answer, Form, to_form
from jaxipm._src.ipm.attempts.base import Request, Stage
from jaxipm._src.ipm.attempts.careful import Careful
from jaxipm._src.ipm.control import select
from jaxipm._src.ipm.face import NEGLIGIBLE, Standing, standings
from jaxipm._src.solution import Solution, Status


@dataclasses.dataclass(frozen=True)
class Vertex(Stage):
    """Moves `x` and keeps the duals. The move stands only if the pair is still optimal."""

    inner: Careful

    def wanted(self, request: Request, solution: Solution) -> Any:
        return solution.status == int(Status.OPTIMAL)

    def run(self, request: Request, previous: Solution) -> Solution:
        form = to_form(request.lp, request.nonzeros)
        sizes, optimum = verify.find_sizes(form), answer_of(form, previous)
        face = _face_problem(form, sizes, optimum)
        budget = request._replace(max_iter=previous.iterations + request.max_iter)
        moved = self.inner.solve(face, budget, dataclasses.replace(previous, trace=None))
        answer = optimum._replace(x=moved.x)
        # The move gets an allowance only if the optimum itself needed one.
        needed = verify.measure(form, sizes, optimum).worst > request.tol
        allowance = (needed * part for part in verify.full_allowance(form, sizes, answer))
        residuals = verify.measure(form, sizes, answer, verify.Allowance(*allowance))
        holds = moved.success & (residuals.worst <= request.tol)
        at_vertex = dataclasses.replace(previous, **verify.report(form, answer, residuals))
        return dataclasses.replace(select(holds, at_vertex, previous), iterations=moved.iterations)


def answer_of(form: Form, solution: Solution) -> Answer:
    sense = form.layout.sense
    y = jnp.concatenate([solution.y_eq, solution.y_ub])
    return Answer(solution.x, sense * y, sense * solution.z)


def _face_problem(form: Form, sizes: verify.Sizes, answer: Answer) -> Form:
    """Holds each bound that has a dual, and prices the slack of every other at random."""
    # Fixed weights, so that a problem always gets the same vertex.
    random = np.random.default_rng(0)

    def restrict(standing: Standing) -> tuple[Array, Array, Array]:
        lower, upper, value, value_size, dual, _ = standing
        bound = jnp.where(dual > 0, lower, upper)
        held = standing.hold(bound) > NEGLIGIBLE
        sign = jnp.where(jnp.isfinite(lower), 1, jnp.where(jnp.isfinite(upper), -1, 0))
        cost = jnp.where(held | (lower == upper), 0, sign * random.uniform(1, 2, len(value)))
        return jnp.where(held, bound, lower), jnp.where(held, bound, upper), cost / value_size

    columns, rows = standings(form, sizes, answer)
    lower, upper, cost = restrict(columns)
    row_lower, row_upper, row_cost = restrict(rows)
    c = cost + form.A.transposed_times(row_cost)
    return Form(c, form.A, row_lower, row_upper, lower, upper, 0 * form.offset, form.layout)
