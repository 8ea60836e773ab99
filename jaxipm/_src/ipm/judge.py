"""The monitor of a float64 run: it checks every iterate, keeps the best, and gives the verdict."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._src import verify
from jaxipm._src.canonical import Answer, Form
from jaxipm._src.ipm.candidates import Candidates, sharpened
from jaxipm._src.ipm.control import largest, run_if, select
from jaxipm._src.ipm.internal import Point, Problem
from jaxipm._src.ipm.loop import Iterate
from jaxipm._src.ipm.methods.base import Method, Step
from jaxipm._src.ipm.scaling import loosened, unscale, user_variables
from jaxipm._src.solution import Status, Trace
from jaxipm._src.verify import CERTIFICATE_TOLERANCE, Residuals, Sizes

# Steps without progress before a run with a claim in hand ends.
_PATIENCE_WITH_CLAIM = 3
# The errors below which a projection is worth its factorisation.
_WORTH_FINISHING = 1e-5
_WORTH_SHARPENING = 1e-3
_DIVERGED = 1e60
# The share of `tol` by which the last resort loosens bounds. The gap prices what that gains.
_LOOSENING = 0.1


class Best(NamedTuple):
    """The best of something so far, with its error."""

    error: Array
    value: Any

    def against(self, other: Best) -> Best:
        return select(other.error < self.error, other, self)


class Claims(NamedTuple):
    """The evidence for each verdict."""

    optimum: Best  # of an answer and its residuals
    farkas: Best
    ray: Best
    # The same as `optimum` with the full allowance for float32 data, in a run that may claim it.
    rounded: Best | None

    @property
    def errors(self) -> Array:
        return jnp.stack([claim.error for claim in self[:3]])

    def against(self, other: Claims) -> Claims:
        return jax.tree.map(Best.against, self, other, is_leaf=lambda node: isinstance(node, Best))

    @property
    def either_optimum(self) -> Best:
        return self.optimum if self.rounded is None else self.optimum.against(self.rounded)


class Record(NamedTuple):
    """What the judge remembers."""

    claims: Claims
    # A ray proves nothing without a feasible point, so the run starts again with no costs.
    costless: Array
    lenient: Array
    start: tuple[Point, Any]
    least_progress: Array
    idle_steps: Array
    row: Trace
    trace: Trace | None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Judge:
    """See the module.

    Attributes:
        finishes: Whether to project nearly optimal iterates on the optimal face.
        last_resort: Whether a run that gets nowhere starts again with its bounds loosened within
            the tolerance. That settles a problem which misses feasibility by less than `tol`.
    """

    form: Form
    sizes: Sizes
    problem: Problem
    tol: Array
    max_iter: Array
    method: Method = dataclasses.field(metadata={"static": True})
    finishes: bool = dataclasses.field(metadata={"static": True})
    last_resort: bool = dataclasses.field(metadata={"static": True})

    def open(self, iterate: Iterate, trace: Trace | None) -> Iterate:
        """Give a first iterate its record, which continues `trace`."""
        point, never, zero = iterate.point, jnp.full((), jnp.inf, float), jnp.zeros(())
        blank = Answer(*(jnp.zeros_like(part) for part in (self.form.c, point.y, self.form.c)))
        unknown = Residuals(never, never, never, never)
        residuals = unknown if trace is None else self.measured(point)[1]
        row = trace_row(self.problem, point, residuals, zero, zero)
        none = Best(never, (verify.admissible(self.form, blank), unknown))
        # Only when no attempt is left is the data as given taken to have no optimum.
        allows = any(self.form.layout.uncertainty) and (self.last_resort or not self.finishes)
        record = Record(
            Claims(none, Best(never, blank), Best(never, blank.x), none if allows else None),
            costless=jnp.array(False),
            lenient=jnp.array(False),
            start=(point, iterate.memory),
            least_progress=never,
            idle_steps=jnp.zeros((), jnp.int32),
            row=row,
            trace=select(iterate.iterations == 0, with_row(trace, 0, row), trace),
        )
        hopeless = self.sizes.invalid | self.sizes.crossed | (iterate.iterations >= self.max_iter)
        return iterate._replace(record=record, done=hopeless)

    def measured(self, point: Point) -> tuple[Answer, Residuals]:
        answer = verify.admissible(self.form, unscale(self.form, self.problem, point))
        return answer, verify.measure(self.form, self.sizes, answer)

    def problem_at(self, iterate: Iterate) -> Problem:
        problem = self.problem._replace(c=jnp.where(iterate.record.costless, 0, self.problem.c))
        if not self.last_resort:
            return problem
        rows = self.sizes.rows[self.form.layout.equalities :]
        # A variable is put back in its bounds afterwards, which moves the rows that it is in.
        reach = jnp.maximum(self.sizes.magnitudes.transposed_times(1 / self.sizes.rows), 1)
        floors = jnp.concatenate([self.sizes.x / (10 * reach), rows])
        lenient, known = iterate.record.lenient, self.form.layout.uncertainty
        problem = loosened(problem, lenient * self.tol * _LOOSENING, floors)
        return loosened(problem, lenient * max(known._replace(c=0.0)))

    def review(self, iterate: Iterate, step: Step, previous: Point) -> Iterate:
        point, old = iterate.point, iterate.record
        claims, residuals = self._examine(iterate, previous)
        row = trace_row(self.problem, point, residuals, step.primal_step, step.dual_step)

        has_claim = claims.optimum.error <= self.tol
        closer = (claims.errors < 0.7 * old.claims.errors).any()
        progress = self.method.progress(self.problem_at(iterate), point, iterate.memory)
        # The last resort goes on past a claim that rests on a violation.
        firm = claims.optimum.error <= self.tol / (2 if self.last_resort else 1)
        healthy = (progress < 0.7 * old.least_progress) & ~firm
        record = old._replace(
            claims=claims,
            least_progress=jnp.where(healthy, progress, old.least_progress),
            idle_steps=jnp.where(closer | healthy, 0, old.idle_steps + 1),
            row=row,
            trace=with_row(old.trace, iterate.iterations, row),
        )
        size = largest(jnp.concatenate([part.ravel() for part in point]))
        stuck = (
            (record.idle_steps >= jnp.where(firm, _PATIENCE_WITH_CLAIM, self.method.patience))
            | ~(size < _DIVERGED)
            | ~(progress > 1 / _DIVERGED)
        )
        settled = (claims.optimum.error <= self._aim) | _proves(claims.farkas)
        undecided = ~(has_claim | settled)
        drop_costs = undecided & _proves(claims.ray) & ~record.costless
        unsettled = undecided & (claims.either_optimum.error > self.tol)
        loosen = unsettled & stuck & self.last_resort & ~(record.lenient | drop_costs)
        record = record._replace(
            costless=record.costless | drop_costs, lenient=record.lenient | loosen
        )
        iterate = iterate._replace(record=record, done=settled | stuck)
        iterate = select(drop_costs | loosen, _restarted(iterate), iterate)
        return iterate._replace(done=iterate.done | (iterate.iterations >= self.max_iter))

    @property
    def _aim(self) -> Array:
        return self.method.aim(self.tol)

    def _examine(self, iterate: Iterate, previous: Point) -> tuple[Claims, Residuals]:
        """The claims after this iterate and its projection, and the iterate's own residuals."""
        record, sizes = iterate.record, self.sizes
        form = self.form._replace(c=jnp.where(record.costless, 0, self.form.c))
        worth = jnp.array([_WORTH_FINISHING * self.finishes, *[_WORTH_SHARPENING] * 2])

        # Far bounds keep the gap large until a projection makes the reduced costs exact.
        rows, _, costs = self.problem_at(iterate).infeasibility(iterate.point)
        nearness = 100 * (largest(rows) + largest(costs) + abs(self.problem.mu(iterate.point)))

        # One loop looks at the iterate and then at its projection, so the checks compile once.
        def look(last: _Look) -> _Look:
            answer = verify.admissible(form, last.candidates.answer)
            needed = verify.side_allowance(form, sizes, answer.x, self.problem.units.rows)
            residuals = verify.measure(form, sizes, answer, needed)
            near = last.claims.optimum.value[0]
            farkas, farkas_error = verify.farkas(form, sizes, last.candidates.farkas, near)
            ray, ray_error = verify.ray(form, sizes, last.candidates.ray, near)
            # A projection that meets the aim is exact, so it beats an iterate that happens to.
            rank = residuals.weighted if self.finishes else residuals.worst
            exact = ~last.first & (rank <= self._aim)
            own = self.method.remaining(self.problem, iterate.point, rank)
            within = residuals.worst <= self.tol
            capped = jnp.fmin(own, self.tol * (1 - self.tol / (4 * jnp.fmax(own, self.tol / 2))))
            error = jnp.where(within, capped, residuals.worst)
            seen = Claims(
                Best(jnp.where(exact, 0, error), (answer, residuals)),
                Best(farkas_error, farkas),
                Best(ray_error, ray),
                self._within_rounding(form, answer, last.candidates.answer.x, residuals)
                if last.claims.rounded
                else None,
            )
            errors = seen.errors.at[0].set(seen.either_optimum.error)
            errors = jnp.where(errors < worth, errors, jnp.inf)
            # Nearness alone yields to any certificate that is worth sharpening.
            errors = errors.at[0].min(jnp.where(nearness < worth[0], _WORTH_SHARPENING, jnp.inf))
            again = last.first & jnp.isfinite(errors).any()
            points = iterate.point, previous
            return _Look(
                last.claims.against(seen),
                select(last.first, residuals, last.residuals),
                run_if(
                    again,
                    lambda: sharpened(form, sizes, self.problem, points, last.candidates, errors),
                    otherwise=last.candidates,
                ),
                first=jnp.array(False),
                again=again,
            )

        yes, candidates = jnp.array(True), Candidates.at(form, self.problem, iterate.point)
        first = _Look(record.claims, record.claims.optimum.value[1], candidates, yes, yes)
        last = lax.while_loop(lambda look: look.again, look, first)
        return last.claims, last.residuals

    def _within_rounding(
        self, form: Form, answer: Answer, unclipped: Array, strict: Residuals
    ) -> Best:
        """Of the answers that pass with the full allowance, the best one needs the least of it."""
        allowance = verify.full_allowance(form, self.sizes, answer, unclipped)
        residuals = verify.measure(form, self.sizes, answer, allowance)
        rank = self.tol * (1 - 1 / (1 + strict.worst))
        return Best(
            jnp.where(residuals.worst <= self.tol, rank, residuals.worst), (answer, residuals)
        )

    def verdict(self, iterate: Iterate) -> tuple[Array, Answer, Residuals]:
        """The status of a run that has ended, with its optimum or certificate."""
        claims, costless = iterate.record.claims, iterate.record.costless
        exact, spent = claims.optimum.error <= self.tol, iterate.iterations >= self.max_iter
        best = select(exact | spent, claims.optimum, claims.either_optimum)
        (answer, residuals), solved = best.value, best.error <= self.tol
        verdicts = {
            Status.INVALID_INPUT: self.sizes.invalid,
            Status.INFEASIBLE: self.sizes.crossed | (_proves(claims.farkas) & ~exact),
            Status.UNBOUNDED: solved & costless & _proves(claims.ray),
            Status.OPTIMAL: solved & ~costless,
            Status.ITERATION_LIMIT: spent,
        }
        status = first_status(verdicts)
        ray = Answer(claims.ray.value, jnp.zeros_like(answer.y), jnp.zeros_like(answer.z))
        answer = select(status == int(Status.INFEASIBLE), claims.farkas.value, answer)
        answer = select(status == int(Status.UNBOUNDED), ray, answer)
        # Without costs, only the primal residual speaks of the user's problem.
        unknown = residuals._replace(dual=jnp.inf, gap=jnp.inf)
        return status, answer, select(costless, unknown, residuals)


class _Look(NamedTuple):
    claims: Claims
    residuals: Residuals
    candidates: Candidates
    first: Array
    again: Array


def first_status(conditions: dict[Status, Array]) -> Array:
    """The first status whose condition holds, or `NUMERICAL_ERROR`."""
    status = jnp.asarray(int(Status.NUMERICAL_ERROR))
    for candidate, holds in reversed(conditions.items()):
        status = jnp.where(holds, int(candidate), status)
    return status


def _proves(certificate: Best) -> Array:
    return certificate.error <= CERTIFICATE_TOLERANCE


def _restarted(iterate: Iterate) -> Iterate:
    record, never, no = iterate.record, jnp.array(jnp.inf), jnp.array(False)
    optimum, farkas, ray, rounded = record.claims
    record = record._replace(
        claims=Claims(
            optimum._replace(error=never),
            farkas,
            ray,
            rounded._replace(error=never) if rounded else None,
        ),
        least_progress=never,
        idle_steps=jnp.zeros_like(record.idle_steps),
    )
    point, memory = record.start
    return iterate._replace(point=point, memory=memory, done=no, record=record)


def trace_row(
    problem: Problem, point: Point, residuals: Residuals, primal_step: Array, dual_step: Array
) -> Trace:
    x = user_variables(problem, point)[: problem.constraints.columns]
    mu = problem.mu(point) * problem.units.objective
    return Trace(x, mu, *residuals[:3], primal_step.astype(float), dual_step.astype(float))


def with_row(trace: Trace | None, index: Array | int, row: Trace) -> Trace | None:
    if trace is None:
        return None
    return jax.tree.map(lambda rows, value: rows.at[index].set(value), trace, row)
