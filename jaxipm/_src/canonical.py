"""One LP as a minimisation with a single matrix, in the user's own units."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxipm._src.ipm.matrix import Matrix, as_matrix
from jaxipm._src.ipm.pattern import Pattern
from jaxipm._src.problem import INFINITE_BOUND, LP
from jaxipm._src.sparse import SparseMatrix, leaf_of, stacked_csr, to_dense, with_leaf

# How far a float32 value may be from what was meant, relatively: four roundings, since such data is
# mostly computed.
FLOAT32_UNCERTAINTY = 2.5e-7


class Uncertainty(NamedTuple):
    """The relative uncertainty of each array of an LP. Float64 data counts as exact."""

    c: float
    A_eq: float
    b_eq: float
    A_ub: float
    b_lb: float
    b_ub: float
    lower: float
    upper: float

    @classmethod
    def of(cls, lp: LP) -> Uncertainty:
        arrays = (getattr(lp, name) for name in cls._fields)
        return cls(
            *(FLOAT32_UNCERTAINTY * (a is not None and a.dtype.itemsize < 8) for a in arrays)
        )

    @property
    def in_sides(self) -> bool:
        return any((self.b_eq, self.b_lb, self.b_ub))


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """What is known of a problem at trace time.

    Attributes:
        equalities: How many of the rows, from the top, are those of `A_eq`.
        column_signs: The kinds of bound that `x` may have: 1 for lower, -1 for upper.
        row_signs: The same for the rows of `A_ub`.
        sense: 1 when the user minimises, -1 when they maximise.
        uncertainty: What rounding to float32 may have done to each array.
    """

    equalities: int
    column_signs: tuple[int, ...]
    row_signs: tuple[int, ...]
    sense: int
    uncertainty: Uncertainty


class OnHost(NamedTuple):
    """A SciPy sparse array, with as much of a `Matrix` as the checks need."""

    entries: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape

    def times(self, x: np.ndarray) -> np.ndarray:
        return self.entries @ x

    def transposed_times(self, y: np.ndarray) -> np.ndarray:
        return self.entries.T @ y

    def map(self, function: Any) -> OnHost:
        return OnHost(function(self.entries))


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

    def by_block(self, equalities: float, inequalities: float) -> np.ndarray:
        """A vector with one value for the rows of `A_eq`, and another for those of `A_ub`."""
        return np.where(
            np.arange(self.A.shape[0]) < self.layout.equalities, equalities, inequalities
        )


class Answer(NamedTuple):
    """A point and its duals for a `Form`: at an optimum, `c = Aᵀy + z`."""

    x: Any
    y: Any
    z: Any


def to_form(lp: LP, pattern: Pattern | None = None, xp: Any = jnp) -> Form:
    """The form of a single LP, in float64, on the array library `xp`.

    A `SparseMatrix` stays sparse on NumPy, and becomes dense on JAX.
    """
    n = lp.c.shape[-1]

    def block(A: Any) -> Any:
        if A is None:
            return xp.zeros((0, n), xp.float64)
        return to_dense(with_leaf(A, xp.asarray(leaf_of(A), xp.float64)), xp)

    def vector(values: Any, length: int) -> Any:
        return xp.broadcast_to(xp.asarray(0 if values is None else values, xp.float64), (length,))

    def bound(values: Any, length: int, sign: int) -> Any:
        absent = -sign * xp.inf
        values = vector(absent if values is None else values, length)
        return xp.where(-sign * values >= INFINITE_BOUND, absent, values)

    def signs(lower: Any, upper: Any) -> tuple[int, ...]:
        return tuple(sign for sign, side in ((1, lower), (-1, upper)) if side is not None)

    def sides(low_name: str, high_name: str, length: int) -> tuple[Any, Any]:
        """Bounds that cross only by their rounding meet, at the one that is exact."""
        low, high = (
            bound(getattr(lp, low_name), length, 1),
            bound(getattr(lp, high_name), length, -1),
        )
        below, above = getattr(uncertainty, low_name), getattr(uncertainty, high_name)
        if not (below or above) or getattr(lp, low_name) is None or getattr(lp, high_name) is None:
            return low, high
        meet = (low > high) & (low - high < 2 * (below * abs(low) + above * abs(high)))
        return (xp.where(meet, high, low), high) if below else (low, xp.where(meet, low, high))

    uncertainty = Uncertainty.of(lp)
    blocks = lp.A_eq, lp.A_ub
    m_eq, m_ub = (0 if A is None else A.shape[0] for A in blocks)
    A: Any
    if xp is np and any(isinstance(A, SparseMatrix) for A in blocks):
        A = OnHost(stacked_csr(blocks, n))
    else:
        A = as_matrix(xp.concatenate([*map(block, blocks)]), pattern)
    b_eq = vector(lp.b_eq, m_eq)
    (b_lb, b_ub), (lower, upper) = sides("b_lb", "b_ub", m_ub), sides("lower", "upper", n)
    sense = -1 if lp.maximize else 1
    return Form(
        c=sense * vector(lp.c, n),
        A=A,
        row_lower=xp.concatenate([b_eq, b_lb]),
        row_upper=xp.concatenate([b_eq, b_ub]),
        lower=lower,
        upper=upper,
        offset=sense * xp.asarray(lp.offset, xp.float64),
        layout=Layout(
            m_eq,
            signs(lp.lower, lp.upper),
            signs(lp.b_lb, lp.b_ub),
            sense,
            uncertainty,
        ),
    )
