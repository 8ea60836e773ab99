"""The one form of an LP: a minimisation with a single matrix, in the user's own units."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxipm._src.arrays import namespace, pytree
from jaxipm._src.problem import LP, NO_BOUND, block_rows, bound, sense_of
from jaxipm._src.solution import Solution, Status, Trace
from jaxipm._src.sparse import SparseMatrix, leaf_of, stacked_csr, to_dense, with_leaf

# How far a float32 value may be from what was meant, relatively: four roundings, since such data is
# mostly computed.
FLOAT32_UNCERTAINTY = 2.5e-7
_STATIC = {"static": True}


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


@pytree
@dataclasses.dataclass(frozen=True, eq=False)
class Form:
    """Minimise `c·x + offset` subject to `low ≤ [x; A x] ≤ high`.

    Attributes:
        A: Anything with `shape`, `@`, `abs` and `sum`, so it may be sparse.
        equalities: How many of the rows, from the top, are those of `A_eq`.
        column_signs: The kinds of bound that `x` may have: 1 for lower, -1 for upper.
        row_signs: The same for the rows of `A_ub`.
        sense: 1 when the user minimises, -1 when they maximise.
    """

    c: Any
    A: Any
    low: Any
    high: Any
    offset: Any
    equalities: int = dataclasses.field(metadata=_STATIC)
    column_signs: tuple[int, ...] = dataclasses.field(metadata=_STATIC)
    row_signs: tuple[int, ...] = dataclasses.field(metadata=_STATIC)
    sense: int = dataclasses.field(metadata=_STATIC)
    uncertainty: Uncertainty = dataclasses.field(metadata=_STATIC)

    def replace(self, **fields: Any) -> Form:
        return dataclasses.replace(self, **fields)

    lower = property(lambda self: self.low[: len(self.c)])
    upper = property(lambda self: self.high[: len(self.c)])
    row_lower = property(lambda self: self.low[len(self.c) :])
    row_upper = property(lambda self: self.high[len(self.c) :])

    def by_block(self, equalities: float, inequalities: float) -> np.ndarray:
        """A vector with one value for the rows of `A_eq`, and another for those of `A_ub`."""
        return np.where(np.arange(self.A.shape[0]) < self.equalities, equalities, inequalities)


class Answer(NamedTuple):
    """A point and its duals for a `Form`: at an optimum, `c = Aᵀy + z`."""

    x: Any
    y: Any
    z: Any


def to_form(lp: LP, xp: Any = np, sparse: bool = False) -> Form:
    """The form of a single LP, in float64, on the array library `xp`.

    On JAX the matrix is dense. On NumPy it is a CSR array of SciPy, with sorted indices and no
    zeros or repeats, if it was given as a `SparseMatrix` or `sparse` is set.
    """
    n, (m_eq, m_ub), uncertainty = lp.c.shape[-1], block_rows(lp), Uncertainty.of(lp)

    def block(A: Any) -> Any:
        if A is None:
            return xp.zeros((0, n), xp.float64)
        return to_dense(with_leaf(A, xp.asarray(leaf_of(A), xp.float64)), xp)

    def vector(values: Any, length: int) -> Any:
        return xp.broadcast_to(xp.asarray(0 if values is None else values, xp.float64), (length,))

    def side(name: str, length: int) -> Any:
        given, absent = getattr(lp, name), NO_BOUND[name]
        values = vector(absent if given is None else given, length)
        return xp.where(bound(values) == absent, absent, values)

    def sides(low_name: str, high_name: str, length: int) -> tuple[Any, Any]:
        """Bounds that cross only by their rounding meet, at the one that is exact."""
        low, high = side(low_name, length), side(high_name, length)
        below, above = getattr(uncertainty, low_name), getattr(uncertainty, high_name)
        if not (below or above) or getattr(lp, low_name) is None or getattr(lp, high_name) is None:
            return low, high
        meet = (low > high) & (low - high < 2 * (below * abs(low) + above * abs(high)))
        return (xp.where(meet, high, low), high) if below else (low, xp.where(meet, low, high))

    def signs(lower: Any, upper: Any) -> tuple[int, ...]:
        return tuple(sign for sign, given in ((1, lower), (-1, upper)) if given is not None)

    blocks = lp.A_eq, lp.A_ub
    sparse = xp is np and (sparse or any(isinstance(A, SparseMatrix) for A in blocks))
    b_eq, sense = vector(lp.b_eq, m_eq), sense_of(lp)
    (b_lb, b_ub), (lower, upper) = sides("b_lb", "b_ub", m_ub), sides("lower", "upper", n)
    return Form(
        c=sense * vector(lp.c, n),
        A=stacked_csr(blocks, n) if sparse else xp.concatenate([*map(block, blocks)]),
        low=xp.concatenate([lower, b_eq, b_lb]),
        high=xp.concatenate([upper, b_eq, b_ub]),
        offset=sense * xp.asarray(lp.offset, xp.float64),
        equalities=m_eq,
        column_signs=signs(lp.lower, lp.upper),
        row_signs=signs(lp.b_lb, lp.b_ub),
        sense=sense,
        uncertainty=uncertainty,
    )


def answer_of(form: Form, solution: Solution) -> Answer:
    """The point and the duals of an optimum, in float64 and with the signs of a minimisation."""
    xp, parts = namespace(form.c), (solution.x, solution.y_eq, solution.y_ub, solution.z)
    x, y_eq, y_ub, z = (xp.asarray(part, xp.float64) for part in parts)
    return Answer(x, form.sense * xp.concatenate([y_eq, y_ub]), form.sense * z)


def to_solution(
    sense: int,
    equalities: int,
    status: Any,
    answer: Answer,
    objective: Any,
    residuals: Any,
    iterations: Any,
    trace: Trace | None = None,
) -> Solution:
    """An answer, or a batch of them, in the user's terms. `objective` is that of the `Form`."""
    xp, (x, y, z) = namespace(answer.x), answer
    if sense < 0:
        # A Farkas certificate keeps the signs of a minimisation. Negating would give -0.0.
        kept = xp.asarray(status == int(Status.INFEASIBLE))[..., None]
        y, z, objective = xp.where(kept, y, 0.0 - y), xp.where(kept, z, 0.0 - z), 0.0 - objective
    y_eq, y_ub, (primal, dual, gap) = y[..., :equalities], y[..., equalities:], residuals[:3]
    return Solution(x, objective, status, y_eq, y_ub, z, iterations, primal, dual, gap, trace)
