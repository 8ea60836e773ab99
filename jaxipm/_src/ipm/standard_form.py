"""The problem as the papers see it: `A x = b` and `0 ≤ x ≤ u`, in the user's units.

Each variable, and the slack of each inequality, is measured from its bound nearest to zero,
towards the inside. This is only a view, for the rules whose constants depend on units.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm.matrix import scaled
from jaxipm._src.ipm.scaled import Constraints, Point, Problem


class StandardForm(NamedTuple):
    """The papers' view of `problem`. Vectors have one entry for each entry of `v`."""

    problem: Problem
    near: Array  # 1 for the side from which its variable is measured

    @classmethod
    def of(cls, problem: Problem) -> StandardForm:
        nearness = jnp.where(problem.G != 0, problem.h, -jnp.inf)
        chosen = jnp.arange(len(nearness))[:, None] == jnp.argmax(nearness, axis=0)
        return cls(problem, problem.present * chosen)

    @property
    def signs(self) -> Array:
        """-1 for a column that is negated, and 0 for a free or fixed variable."""
        return self.problem.net(self.near)

    @property
    def corner(self) -> Array:
        """The internal `v` at `x = 0`."""
        return self.problem.net(self.near * self.problem.h)

    @property
    def constraints(self) -> Constraints:
        """`A`, before its columns take their `signs`."""
        given, units = self.problem.constraints, self.problem.units
        return given._replace(A=scaled(given.A, 1 / units.rows, 1 / units.columns[: given.columns]))

    @property
    def b(self) -> Array:
        problem, units = self.problem, self.problem.units
        return units.primal * (problem.b - problem.constraints.times(self.corner)) / units.rows

    @property
    def c(self) -> Array:
        """The costs, before they take their `signs`."""
        return self.problem.units.dual * self.problem.c / self.problem.units.columns

    @property
    def u(self) -> Array:
        """The upper bounds, infinite where there is none."""
        problem, units = self.problem, self.problem.units
        width = -units.primal * units.columns * problem.h.sum(axis=0)
        return jnp.where(problem.sides > 1, width, jnp.inf)

    def point(self, x: Array, s: Array, z: Array, w: Array) -> Point:
        """The internal point with `y = 0`, where `s` and `w` belong to the upper bounds."""
        units, near = self.problem.units, self.near > 0
        length, price = units.primal * units.columns, units.dual / units.columns
        return self.problem.interior(
            self.corner + self.signs * x / length,
            jnp.zeros_like(self.problem.b),
            jnp.where(near, x, s) / length,
            jnp.where(near, z, w) / price,
        )


def infeasibility_norms(problem: Problem, point: Point) -> tuple[Array, Array]:
    """`‖b − A x‖`, with the rows `x + s = u`, and `‖c − Aᵀy − z + w‖`, in the user's units."""
    lacking, units = problem.infeasibility(point), problem.units
    primal = jnp.append(lacking.rows / units.rows, lacking.sides * units.columns)
    return (
        units.primal * jnp.linalg.norm(primal),
        units.dual * jnp.linalg.norm(lacking.costs / units.columns),
    )


def relative_gap(problem: Problem, point: Point) -> Array:
    """`x·z / (1 + max(|c·x|, |b·y|))` in the user's units (Hughes, section 4.1)."""
    units = problem.units
    at_origin = (problem.c * units.origin / units.columns).sum() / units.primal
    primal = at_origin + (problem.c * point.v).sum()
    dual = at_origin + (problem.b * point.y).sum() + (problem.h * point.z).sum()
    # Where the whole objective is far below 1, every gap would look small.
    one = jnp.minimum(1 / units.objective, 1)
    return jnp.abs(point.t * point.z).sum() / (one + jnp.maximum(jnp.abs(primal), jnp.abs(dual)))
