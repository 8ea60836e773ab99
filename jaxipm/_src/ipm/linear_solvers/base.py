"""The contract of a linear solver."""

from typing import Any, NamedTuple, Protocol

from jax import Array

from jaxipm._src.ipm.scaled import Constraints


class Diagonal(NamedTuple):
    """The part of the Newton system that changes: `D = dual / slack`, for each entry of `v`.

    The two come apart because either may be zero: `dual` for a free variable, `slack` for a fixed
    one, and both in turn after Hughes' crossover.

    Attributes:
        slack: The product of the variable's slacks.
        dual: The matching sum, so that the ratio is the sum of `z / t` over its sides.
        primal_shift: What a solver that must invert `D` may add to it, for each entry of `x`.
        dual_shift: What a solver that needs a pivot for an equality may use, for each row.
        troubled: Whether an earlier solve of this run was inaccurate.
        noise_shift: What to add to the pivot of each row, lest dependent rows that disagree by
            rounding drive their duals apart.
    """

    slack: Array
    dual: Array
    primal_shift: Array
    dual_shift: Array
    troubled: Array
    noise_shift: Array | float = 0.0


class LinearSolver(Protocol):
    """Solves `Āᵀ dy − D dv = costs` and `Ā dv = rows`, with `dv = 0` where `slack` is zero.

    A solver may factor a regularised system, since the caller refines against the true one.
    Solvers are frozen dataclasses, so that they can be static under `jit`.
    """

    def entries(self, rows: int, columns: int) -> int:
        """The entries of the largest matrix that it forms, for an `A` of this shape."""

    def prepare(self, constraints: Constraints) -> Any:
        """The work that depends on the matrix alone."""

    def factor(self, prepared: Any, diagonal: Diagonal) -> Any:
        """Factor the system at one iterate."""

    def solve(self, prepared: Any, factors: Any, costs: Array, rows: Array) -> tuple[Array, Array]:
        """`(dv, dy)` for one right-hand side."""
