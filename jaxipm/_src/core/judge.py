"""The monitor of a float64 run: it checks every iterate, keeps the best, and gives the verdict."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._src.core import verify
from jaxipm._src.core.control import largest, select
from jaxipm._src.core.form import Answer, Form
from jaxipm._src.core.internal import Point, Problem
from jaxipm._src.core.loop import Iterate
from jaxipm._src.core.scaling import unscale, user_variables
from jaxipm._src.core.verify import CERTIFICATE_TOLERANCE, Residuals, Sizes
from jaxipm._src.methods.base import Method, Step
from jaxipm._src.solution import Status, Trace

# Steps without progress before a run ends: with a claim in hand, and without one.
_PATIENCE_WITH_CLAIM = 3
_PATIENCE = 12
# A certificate this good ends the run at once.
_CERTIFICATE_AIM = 1e-12
_DIVERGED = 1e60


class Best(NamedTuple):
    """The best of something so far, with its error."""

    error: Array
    value: Any

    def against(self, error: Array, value: Any) -> Best:
        return select(error < self.error, Best(error, value), self)


class Record(NamedTuple):
    """What the judge remembers."""

    optimum: Best  # of (point, previous point, residuals)
    farkas: Best
    ray: Best
    # A ray proves nothing without a feasible point, so the run starts again with no costs.
    costless: Array
    start: tuple[Point, Any]
    least_progress: Array
    idle_steps: Array
    row: Trace
    trace: Trace | None


class Judge(NamedTuple):
    """See the module. `method` is static, and everything else is data."""

    method: Method
    form: Form
    sizes: Sizes
    problem: Problem
    tol: Array
    max_iter: Array

    def open(self, iterate: Iterate, trace: Trace | None) -> Iterate:
        """Give a first iterate its record, which continues `trace`."""
        point, never, zero = iterate.point, jnp.array(jnp.inf), jnp.array(0.0)
        x, y = jnp.zeros_like(self.form.c), jnp.zeros_like(point.y)
        residuals = Residuals(never, never, never)
        if trace is not None:
            residuals = self.measured(self.form, point)[1]
        row = trace_row(self.problem, point, residuals, zero, zero)
        record = Record(
            optimum=Best(never, (point, point, residuals)),
            farkas=Best(never, Answer(x, y, x)),
            ray=Best(never, x),
            costless=jnp.array(False),
            start=(point, iterate.memory),
            least_progress=never,
            idle_steps=jnp.array(0),
            row=row,
            trace=select(iterate.iterations == 0, with_row(trace, 0, row), trace),
        )
        hopeless = self.sizes.invalid | self.sizes.crossed | (iterate.iterations >= self.max_iter)
        return iterate._replace(record=record, done=hopeless)

    def measured(self, form: Form, point: Point) -> tuple[Answer, Residuals]:
        answer = verify.admissible(form, unscale(form, self.problem, point))
        return answer, verify.measure(form, self.sizes, answer)

    def problem_at(self, iterate: Iterate) -> Problem:
        return self.problem._replace(c=jnp.where(iterate.record.costless, 0, self.problem.c))

    def review(self, iterate: Iterate, step: Step) -> Iterate:
        point, old = iterate.point, iterate.record
        form = self.form._replace(c=jnp.where(old.costless, 0, self.form.c))
        _, residuals = self.measured(form, point)
        row = trace_row(self.problem, point, residuals, step.primal_step, step.dual_step)
        units, n = self.problem.units, len(form.c)
        farkas, farkas_error = verify.farkas(form, self.sizes, units.rows * _runaway(point.y))
        ray, ray_error = verify.ray(form, self.sizes, units.columns[:n] * _runaway(point.v[:n]))
        progress = self.method.progress(self.problem_at(iterate), point, iterate.memory)
        remaining = self.method.remaining(self.problem_at(iterate), point, residuals.worst)
        error = jnp.where(residuals.worst <= self.tol, jnp.fmin(remaining, self.tol), residuals.worst)
        new = old._replace(
            optimum=old.optimum.against(error, (point, iterate.previous, residuals)),
            farkas=old.farkas.against(farkas_error, farkas),
            ray=old.ray.against(ray_error, ray),
            row=row,
            trace=with_row(old.trace, iterate.iterations, row),
        )

        has_claim = (new.optimum.error <= verify.tolerance(form, self.tol)) | _proves(new.farkas)
        closer = (
            (new.optimum.error < 0.9 * old.optimum.error)
            | (new.farkas.error < 0.5 * old.farkas.error)
            | (new.ray.error < 0.5 * old.ray.error)
        )
        healthy = (progress < 0.95 * old.least_progress) & ~has_claim
        new = new._replace(
            least_progress=jnp.where(healthy, progress, old.least_progress),
            idle_steps=jnp.where(closer | healthy, 0, old.idle_steps + 1),
        )
        size = largest(jnp.concatenate([part.ravel() for part in point]))
        stuck = (
            (new.idle_steps >= jnp.where(has_claim, _PATIENCE_WITH_CLAIM, _PATIENCE))
            | ~(size < _DIVERGED)
            | ~(progress > 1 / _DIVERGED)
        )
        settled = (new.optimum.error <= self.method.aim(self.tol)) | (
            new.farkas.error <= _CERTIFICATE_AIM
        )
        found_ray = (new.ray.error <= _CERTIFICATE_AIM) | (stuck & _proves(new.ray))
        restart = found_ray & ~new.costless & ~has_claim

        never = jnp.array(jnp.inf)
        restarted = iterate._replace(
            point=new.start[0],
            memory=new.start[1],
            troubled=jnp.array(False),
            done=jnp.array(False),
            record=new._replace(
                optimum=new.optimum._replace(error=never),
                costless=jnp.array(True),
                least_progress=never,
                idle_steps=jnp.array(0),
            ),
        )
        iterate = select(restart, restarted, iterate._replace(record=new, done=settled | stuck))
        return iterate._replace(done=iterate.done | (iterate.iterations >= self.max_iter))

    def status(self, iterate: Iterate, error: Array) -> Array:
        """The verdict on a run whose best answer has this error."""
        record = iterate.record
        solved = error <= verify.tolerance(self.form, self.tol)
        verdicts = {
            Status.INVALID_INPUT: self.sizes.invalid,
            Status.INFEASIBLE: self.sizes.crossed | (_proves(record.farkas) & ~solved),
            Status.UNBOUNDED: solved & record.costless,
            Status.OPTIMAL: solved,
            Status.ITERATION_LIMIT: iterate.iterations >= self.max_iter,
        }
        status = jnp.asarray(int(Status.NUMERICAL_ERROR))
        for verdict, holds in reversed(verdicts.items()):
            status = jnp.where(holds, int(verdict), status)
        return status


def _proves(certificate: Best) -> Array:
    return certificate.error <= CERTIFICATE_TOLERANCE


def _runaway(values: Array) -> Array:
    """The entries that are running off to infinity, without those that stay behind."""
    size = largest(values)
    return jnp.where(jnp.abs(values) > size * jnp.clip(size**-0.7, 1e-13, 1e-3), values, 0)


def trace_row(
    problem: Problem, point: Point, residuals: Residuals, primal_step: Array, dual_step: Array
) -> Trace:
    x = user_variables(problem, point)[: problem.constraints.columns]
    mu = problem.mu(point) * problem.units.objective
    return Trace(x, mu, *residuals, primal_step.astype(float), dual_step.astype(float))


def with_row(trace: Trace | None, index: Array | int, row: Trace) -> Trace | None:
    if trace is None:
        return None
    return jax.tree.map(lambda rows, value: rows.at[index].set(value), trace, row)
