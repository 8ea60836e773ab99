"""A cheap solver first, and a sturdier one once a solve has shown trouble."""

import dataclasses
from typing import Any

from jax import Array

from jaxipm._src.ipm.control import run_if
from jaxipm._src.ipm.linear_solvers.base import Diagonal, LinearSolver
from jaxipm._src.ipm.scaled import Constraints


@dataclasses.dataclass(frozen=True)
class Switching:
    """Runs `usual` until the residual of a solve shows trouble, and `fallback` from then on."""

    usual: LinearSolver
    fallback: LinearSolver

    def entries(self, rows: int, columns: int) -> int:
        return self.usual.entries(rows, columns) + self.fallback.entries(rows, columns)

    def prepare(self, constraints: Constraints) -> tuple[Any, Any]:
        return self.usual.prepare(constraints), self.fallback.prepare(constraints)

    def factor(self, prepared: tuple[Any, Any], diagonal: Diagonal) -> tuple[Any, Any, Array]:
        return (
            self.usual.factor(prepared[0], diagonal),
            run_if(diagonal.troubled, lambda: self.fallback.factor(prepared[1], diagonal)),
            diagonal.troubled,
        )

    def solve(
        self, prepared: tuple[Any, Any], factors: tuple[Any, Any, Array], costs: Array, rows: Array
    ) -> tuple[Array, Array]:
        usual, fallback, troubled = factors
        return run_if(
            troubled,
            lambda: self.fallback.solve(prepared[1], fallback, costs, rows),
            otherwise=self.usual.solve(prepared[0], usual, costs, rows),
        )
