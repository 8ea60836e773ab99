"""The three claims that an iterate may be near to, and the projection that sharpens one."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src import verify
from jaxipm._src.canonical import Answer, Form
from jaxipm._src.ipm.control import largest, select
from jaxipm._src.ipm.finish import Face, optimal_face, project, with_signs_of, without_noise
from jaxipm._src.ipm.guessing import guess_face
from jaxipm._src.ipm.internal import Point, Problem
from jaxipm._src.ipm.scaling import unscale
from jaxipm._src.verify import Sizes

_PASSES = 3
_NOISE = 1e-13


class Candidates(NamedTuple):
    """A guess at an optimum, at the multipliers of a Farkas certificate, and at a ray."""

    answer: Answer
    farkas: Array
    ray: Array

    @classmethod
    def at(cls, form: Form, problem: Problem, point: Point) -> Candidates:
        units, n = problem.units, len(form.c)
        return cls(
            unscale(form, problem, point),
            units.rows * _runaway(point.y),
            units.columns[:n] * _runaway(point.v[:n]),
        )


def sharpened(
    form: Form,
    sizes: Sizes,
    problem: Problem,
    points: tuple[Point, Point],
    rough: Candidates,
    errors: Array,
) -> Candidates:
    """Project the candidate with the least of `errors` on its face. One factorisation serves."""
    guess, units, nearest = guess_face(problem, *points), problem.units, jnp.argmin(errors)
    # A sum that cancels to about this fraction of its terms is taken to be heading for zero.
    small = jnp.sqrt(jnp.min(errors))
    face = optimal_face(form, problem, rough.answer, guess)
    face = select(nearest == 1, _farkas_face(form, sizes, rough.farkas, small), face)
    face = select(nearest == 2, _ray_face(form, sizes, rough.ray, small), face)
    answer = project(form, units, face, _PASSES)
    columns = units.columns[: len(form.c)]
    return Candidates(
        select(nearest == 0, with_signs_of(problem, guess, answer), rough.answer),
        without_noise(answer.y, units.rows, _NOISE),
        without_noise(answer.x, columns, _NOISE),
    )


def _farkas_face(form: Form, sizes: Sizes, y: Array, small: Array) -> Face:
    y = verify.allowed_duals(y, form.row_lower, form.row_upper)
    z = verify.allowed_duals(-form.A.transposed_times(y), form.lower, form.upper)
    basic = jnp.abs(z) <= small * sizes.magnitudes.transposed_times(jnp.abs(y))
    return Face(y != 0, basic, jnp.zeros_like(y), jnp.zeros_like(z), jnp.zeros_like(z), y)


def _ray_face(form: Form, sizes: Sizes, x: Array, small: Array) -> Face:
    x = verify.unblocked(x, form.lower, form.upper)
    change = verify.unblocked(form.A.times(x), form.row_lower, form.row_upper)
    active = jnp.abs(change) <= small * sizes.magnitudes.times(jnp.abs(x))
    return Face(
        active, x != 0, jnp.zeros_like(change), jnp.zeros_like(x), x, jnp.zeros_like(change)
    )


def _runaway(values: Array) -> Array:
    """The entries that are running off to infinity, without those that stay behind."""
    return without_noise(values, jnp.ones(()), jnp.clip(largest(values) ** -0.7, _NOISE, 1e-3))
