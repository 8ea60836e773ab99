"""One LP as a minimisation with a single matrix, in the user's own units."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxipm._src.core.matrix import Matrix, as_matrix
from jaxipm._src.core.pattern import Pattern
from jaxipm._src.problem import INFINITE_BOUND, LP


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """What is known of a problem at trace time.

    Attributes:
        equalities: How many of the rows, from the top, are those of `A_eq`.
        column_signs: The kinds of bound that `x` may have: 1 for lower, -1 for upper.
        row_signs: The same for the rows of `A_ub`.
        sense: 1 when the user minimises, -1 when they maximise.
        rounded: Whether any constraint or cost came in float32.
        constraints_rounded: Whether any constraint did.
    """

    equalities: int
    column_signs: tuple[int, ...]
    row_signs: tuple[int, ...]
    sense: int
    rounded: bool
    constraints_rounded: bool


class Form(NamedTuple):
    """Minimise `c·x + offset` with `row_lower ≤ A x ≤ row_upper` and `lower ≤ x ≤ upper`."""

    c: Any
    A: Matrix
    row_lower: Any
    row_upper: Any
    lower: Any
    upper: Any
    offset: Any
    layout: Layout


class Answer(NamedTuple):
    """A point and its duals for a `Form`: at an optimum, `c = Aᵀy + z`."""

    x: Any
    y: Any
    z: Any


def is_rounded(lp: LP) -> bool:
    """Whether any of the data is known only to float32 rounding."""
    return lp.c.dtype.itemsize < 8 or _has_rounded_constraints(lp)


def _has_rounded_constraints(lp: LP) -> bool:
    arrays = (lp.A_eq, lp.b_eq, lp.A_ub, lp.b_ub, lp.b_lb, lp.lower, lp.upper)
    return any(array is not None and array.dtype.itemsize < 8 for array in arrays)


def to_form(lp: LP, pattern: Pattern | None = None, xp: Any = jnp) -> Form:
    """The form of a single LP, in float64, on the array library `xp`."""
    n = lp.c.shape[-1]

    def block(A: Any) -> Any:
        return xp.zeros((0, n), xp.float64) if A is None else xp.asarray(A, xp.float64)

    def vector(values: Any, length: int) -> Any:
        return xp.broadcast_to(xp.asarray(0 if values is None else values, xp.float64), (length,))

    def bound(values: Any, length: int, sign: int) -> Any:
        absent = -sign * xp.inf
        values = vector(absent if values is None else values, length)
        return xp.where(-sign * values >= INFINITE_BOUND, absent, values)

    def signs(lower: Any, upper: Any) -> tuple[int, ...]:
        return tuple(sign for sign, side in ((1, lower), (-1, upper)) if side is not None)

    A_eq, A_ub = block(lp.A_eq), block(lp.A_ub)
    A = xp.concatenate([A_eq, A_ub])
    b_eq = vector(lp.b_eq, len(A_eq))
    sense = -1 if lp.maximize else 1
    return Form(
        c=sense * vector(lp.c, n),
        A=as_matrix(A, pattern),
        row_lower=xp.concatenate([b_eq, bound(lp.b_lb, len(A_ub), 1)]),
        row_upper=xp.concatenate([b_eq, bound(lp.b_ub, len(A_ub), -1)]),
        lower=bound(lp.lower, n, 1),
        upper=bound(lp.upper, n, -1),
        offset=sense * xp.asarray(lp.offset, xp.float64),
        layout=Layout(
            len(A_eq),
            signs(lp.lower, lp.upper),
            signs(lp.b_lb, lp.b_ub),
            sense,
            is_rounded(lp),
            _has_rounded_constraints(lp),
        ),
    )
