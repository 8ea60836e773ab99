"""The scaled problem that every method iterates on.

    minimise c·v   subject to   Ā v = b,   G v − t = h,   t ≥ 0

`v` is `x` followed by one `s` for each inequality, and `Ā v = A x − (0, s)`; the columns of `s`
are never built. Each finite bound is a *side*, with a slack `t` and a dual `z`. Sides are stored
as arrays of shape `(1, N)`, or `(2, N)` when a variable may have two. An absent side has `G = 0`,
`t = 1` and `z = 0` for ever. A fixed variable is 0, has no sides, and never moves.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._src.ipm.matrix import Matrix


class Constraints(NamedTuple):
    """The operator `Ā`."""

    A: Matrix
    movable: Array  # 1 for each entry of v, or 0 where it is fixed

    @property
    def columns(self) -> int:
        """The length of `x`."""
        return self.A.shape[1]

    @property
    def equalities(self) -> int:
        """The number of rows that have no `s`."""
        return self.A.shape[0] + self.columns - len(self.movable)

    def by_row(self, v: Array, fill: float = 0) -> Array:
        """The `s` part of `v`, lined up with the rows."""
        return jnp.pad(v[self.columns :], (self.equalities, 0), constant_values=fill)

    def times(self, v: Array) -> Array:
        return self.A @ v[: self.columns] - self.by_row(v)

    def transposed_times(self, y: Array) -> Array:
        return jnp.concatenate([y @ self.A, -y[self.equalities :]])


class Point(NamedTuple):
    """An iterate, or a direction."""

    v: Array
    y: Array
    t: Array
    z: Array

    def moved(
        self, direction: Point, primal_step: Array | float, dual_step: Array | float
    ) -> Point:
        return Point(
            self.v + primal_step * direction.v,
            self.y + dual_step * direction.y,
            self.t + primal_step * direction.t,
            self.z + dual_step * direction.z,
        )


class Infeasibility(NamedTuple):
    """What a point lacks in each linear equation."""

    rows: Array  # b − Ā v
    sides: Array  # h − G v + t
    costs: Array  # c − Āᵀy − Gᵀz


class Units(NamedTuple):
    """The way back to the user's units."""

    origin: Array  # the user's (x, s) at v = 0
    columns: Array  # the scale of each entry of v
    rows: Array  # the scale of each row
    primal: Array  # the user's (x, s) is origin + primal · columns · v
    dual: Array  # the user's y is dual · rows · y

    @property
    def objective(self) -> Array:
        """The unit of the objective, and so of μ."""
        return self.primal * self.dual


class Problem(NamedTuple):
    """The data of the scaled problem."""

    constraints: Constraints
    b: Array
    c: Array
    G: Array  # 1 for a lower bound, -1 for an upper one, 0 for an absent one
    h: Array
    units: Units
    b_error: Array | None = None  # how far rounding may have moved each entry of b

    @property
    def present(self) -> Array:
        """1 for each side that exists."""
        return jnp.abs(self.G)

    @property
    def sides(self) -> Array:
        """How many each entry of `v` has."""
        return self.present.sum(axis=0)

    @property
    def side_count(self) -> Array:
        return jnp.maximum(self.present.sum(), 1)

    def net(self, sides: Array) -> Array:
        """`Gᵀ sides`."""
        return (self.G * sides).sum(axis=0)

    def mu(self, point: Point) -> Array:
        """The mean complementarity."""
        return (point.t * point.z).sum() / self.side_count

    def infeasibility(self, point: Point) -> Infeasibility:
        reduced = self.c - self.constraints.transposed_times(point.y) - self.net(point.z)
        return Infeasibility(
            rows=self.b - self.constraints.times(point.v),
            sides=self.h - self.G * point.v + point.t,
            costs=self.constraints.movable * reduced,
        )

    def interior(self, v: Array, y: Array, t: Array, z: Array) -> Point:
        """A point with the entries of absent sides, fixed variables and free rows put right."""
        present = self.G != 0
        movable = self.constraints.movable
        free_row = self.constraints.by_row(movable * (self.sides == 0)) > 0
        return Point(
            v * movable,
            jnp.where(free_row, 0, y),
            jnp.where(present, t, 1),
            jnp.where(present, z, 0),
        )
