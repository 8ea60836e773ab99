"""Presolve, solve, restore, and believe only what holds on the original data."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxipm._src.concrete.postsolve import postsolve
from jaxipm._src.concrete.presolve import Presolved
from jaxipm._src.concrete.presolve import presolve as run_presolve
from jaxipm._src.concrete.row_form import Claim, RowForm, is_ordinary, to_row_form, to_solution
from jaxipm._src.concrete.shapes import shape_for_solve
from jaxipm._src.core.form import Uncertainty
from jaxipm._src.core.verify import DEFAULT_TOLERANCE, recheck
from jaxipm._src.options import refuse_unknown, scalar
from jaxipm._src.precision import float64
from jaxipm._src.problem import LP, batch_size
from jaxipm._src.solution import Solution, Status
from jaxipm._src.solve import OPTION_NAMES, solve

_VERDICTS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
_UNFINISHED = (Status.ITERATION_LIMIT, Status.NUMERICAL_ERROR)


def solve_concrete(lp: LP, *, presolve: bool = True, **options: Any) -> Solution:
    """Solve one LP outside any JAX transform, in float64, and return NumPy arrays.

    It takes the options of `solve`. By default the problem is presolved, and padded to a shared
    shape if it is small. Neither happens where the options say how to iterate, nor to float32
    data, which would lose the allowance that it gets for its rounding.
    """
    refuse_unknown(
        {name: value for name, value in options.items() if name not in OPTION_NAMES},
        (*OPTION_NAMES, "presolve"),
    )
    if _iteration_is_prescribed(options) or any(Uncertainty.of(lp)) or batch_size(lp) is not None:
        return _solve_as_given(lp, options)
    attempts = _Attempts(lp, options)
    form = to_row_form(lp)
    presolved = run_presolve(form, attempts.tol) if presolve and is_ordinary(form) else None
    if presolved is not None:
        solution = attempts.check(lp, attempts.solve_presolved(presolved))
        if int(solution.status) in _VERDICTS or attempts.left == 0:
            return solution
    return attempts.check(lp, attempts.solve(form))


def _iteration_is_prescribed(options: dict[str, Any]) -> bool:
    """Whether another form of the problem would give other iterates or another answer."""
    return (
        options.get("method", "auto") != "auto"
        or options.get("linear_solver", "auto") != "auto"
        or options.get("start") is not None
        or options.get("warm_start") is not None
        or bool(options.get("trace"))
        or bool(options.get("smoothing"))
    )


def _solve_as_given(lp: LP, options: dict[str, Any]) -> Solution:
    with float64():
        return jax.tree.map(np.array, solve(lp, **options))


class _Attempts:
    """The solves made for one problem. They share the user's `max_iter`, if there is one."""

    def __init__(self, lp: LP, options: dict[str, Any]) -> None:
        self.lp, self.options, self.spent = lp, options, 0
        # Checked here too, because presolve may leave nothing for `solve` to see.
        tol, max_iter = options.get("tol"), options.get("max_iter")
        tol = DEFAULT_TOLERANCE if tol is None else tol
        self.tol = float(scalar("tol", tol, np.float64, zero_allowed=False))
        self.max_iter = None if max_iter is None else int(scalar("max_iter", max_iter, np.int32))

    @property
    def left(self) -> int | None:
        return None if self.max_iter is None else max(self.max_iter - self.spent, 0)

    def solve_presolved(self, presolved: Presolved) -> Claim:
        reduced, record, farkas, ray = presolved
        c = record.original.c
        if farkas is not None:
            return postsolve(record, Claim(Status.INFEASIBLE, np.zeros_like(reduced.c), farkas), c)
        if ray is None:
            claim = postsolve(record, self.solve(reduced), c)
            if claim.status != Status.UNBOUNDED:
                return claim
            ray = claim.x

        # A ray is half of the claim. The other half is a point that is feasible in the original.
        no_costs, no_duals = np.zeros_like(c), np.zeros(len(record.kept))
        costless = reduced._replace(c=np.zeros_like(reduced.c), offset=0.0)
        point = postsolve(record, self.solve(costless), no_costs)
        if point.status != Status.OPTIMAL:
            return point
        if not self.check(self.lp.replace(c=no_costs), point._replace(duals=no_duals)).success:
            return point._replace(status=Status.NUMERICAL_ERROR)
        return Claim(Status.UNBOUNDED, ray, no_duals)

    def solve(self, form: RowForm) -> Claim:
        if len(form.c) == 0:
            return Claim(Status.OPTIMAL, np.zeros(0), np.zeros(0))
        lp, positions = shape_for_solve(form)
        found = _solve_as_given(lp, {**self.options, "max_iter": self.left})
        self.spent += int(found.iterations)
        duals = np.concatenate([found.z, found.y_eq, found.y_ub])[positions]
        return Claim(Status(int(found.status)), found.x[: len(form.c)], duals)

    def check(self, lp: LP, claim: Claim) -> Solution:
        """The claim as a solution of `lp`, with `NUMERICAL_ERROR` for its status if it fails."""
        solution = to_solution(lp, claim, self.spent)
        if claim.status not in _UNFINISHED:
            return recheck(lp, solution, self.tol)
        # An unfinished point claims nothing, but its residuals say how far it got.
        measured = recheck(lp, dataclasses.replace(solution, status=Status.OPTIMAL), self.tol)
        return dataclasses.replace(measured, status=solution.status)
