"""Presolve, solve, restore, and believe only what holds on the original data."""

import dataclasses
from typing import Any

import numpy as np

from jaxipm._src.canonical import Uncertainty
from jaxipm._src.options import OPTION_NAMES, refuse_batch, refuse_unknown, scalar
from jaxipm._src.presolve.postsolve import postsolve
from jaxipm._src.presolve.reductions import Presolved
from jaxipm._src.presolve.reductions import presolve as run_presolve
from jaxipm._src.presolve.relaxation import feasible_neighbour
from jaxipm._src.presolve.row_form import Claim, RowForm, to_claim, to_row_form, to_solution
from jaxipm._src.presolve.runner import Runner
from jaxipm._src.presolve.shapes import shape_for_solve
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status
from jaxipm._src.sparse import SparseMatrix
from jaxipm._src.verify import recheck

# SciPy's, and that of HiGHS.
FEASIBILITY_TOLERANCE = 1e-7
HOST_OPTIONS = (*OPTION_NAMES, "presolve", "primal_feasibility_tolerance", "time_limit")
_UNFINISHED = (Status.ITERATION_LIMIT, Status.NUMERICAL_ERROR)
# On Netlib, presolve and the check cost the native engine more than they save below this size.
_LEAST_PRESOLVED_NONZEROS = 10_000


def solve_on_host(
    lp: LP,
    *,
    presolve: bool = True,
    primal_feasibility_tolerance: float | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> Solution:
    """Solve one LP outside any JAX transform, in float64, and return NumPy arrays.

    The problem goes to the engine as it is given where the options say how to iterate, and if it
    has float32 data, which would lose the allowance that it gets for its rounding.

    Args:
        lp: The problem.
        presolve: Whether it may be presolved.
        primal_feasibility_tolerance: If the problem is infeasible or gets no verdict, its sides
            and bounds may each move by this much. The status, `dual_residual` and `gap` are then
            those of the moved problem, and `primal_residual` is that of the given one. By default
            it is 1e-7, or ten times `tol` if that is less.
        time_limit: Seconds until it ends with `ITERATION_LIMIT`. The JAX engine finishes a solve
            that it has begun.
        options: Those of `solve`.
    """
    refuse_unknown(
        dict.fromkeys(name for name in options if name not in OPTION_NAMES), HOST_OPTIONS
    )
    runner = Runner(lp, options, time_limit)
    refuse_batch(lp)
    reach = min(FEASIBILITY_TOLERANCE, 10 * runner.tol)
    if primal_feasibility_tolerance is not None:
        name = "primal_feasibility_tolerance"
        reach = float(scalar(name, primal_feasibility_tolerance, np.float64))
    if runner.is_prescribed or any(Uncertainty.of(lp)):
        return runner.solve(lp)
    attempts = _Attempts(runner, presolve)
    solution = attempts.solve(lp)
    if reach and int(solution.status) in (Status.INFEASIBLE, *_UNFINISHED):
        solution = attempts.solve_moved(lp, solution, reach)
    if runner.spent == solution.iterations:
        return solution
    return dataclasses.replace(solution, iterations=np.asarray(runner.spent, np.int32))


class _Attempts:
    """The forms in which one problem is given to the engine."""

    def __init__(self, runner: Runner, presolve: bool) -> None:
        self.runner, self.presolve = runner, presolve

    def solve(self, lp: LP) -> Solution:
        """Presolved and as given, in the order that is likely to be faster, until a verdict."""
        if not self.presolve:
            return self._as_given(lp)
        first: Solution | None
        if self.runner.is_native and not _is_worth_presolving(lp):
            first, otherwise = self._as_given(lp), self._presolved
        else:
            first, otherwise = self._presolved(lp), self._as_given
        if first is None:
            return self._as_given(lp)
        if int(first.status) not in _UNFINISHED or self.runner.is_exhausted:
            return first
        second = otherwise(lp)
        if second is None:
            return first
        if int(second.status) in _UNFINISHED and _error(first) < _error(second):
            return dataclasses.replace(first, status=second.status)
        return second

    def solve_moved(self, lp: LP, failed: Solution, reach: float) -> Solution:
        """The solution for sides and bounds that are moved into reach, or else `failed`."""
        if self.runner.is_exhausted:
            return failed
        moved = feasible_neighbour(lp, failed, reach, self._solve_form)
        solution = failed if moved is None else self.solve(moved)
        if solution.status == Status.OPTIMAL:
            violation = _primal_residual(lp, solution)
            return dataclasses.replace(solution, primal_residual=violation)
        return solution if solution.status == Status.UNBOUNDED else failed

    def _as_given(self, lp: LP) -> Solution:
        if self.runner.is_native:
            return self.runner.solve(lp)  # the engine has checked it on this very data
        return self._check(lp, self._solve_form(to_row_form(lp)))

    def _presolved(self, lp: LP) -> Solution | None:
        presolved = run_presolve(to_row_form(lp), self.runner.tol)
        return None if presolved is None else self._check(lp, self._solve_reduced(lp, presolved))

    def _solve_reduced(self, lp: LP, presolved: Presolved) -> Claim:
        reduced, record, farkas, ray = presolved
        c = record.original.c
        if farkas is not None:
            return postsolve(record, Claim(Status.INFEASIBLE, np.zeros_like(reduced.c), farkas), c)
        if ray is None:
            claim = postsolve(record, self._solve_form(reduced), c)
            if claim.status != Status.UNBOUNDED:
                return claim
            ray = claim.x

        # A ray is half of the claim. The other half is a point that is feasible in the original.
        no_costs, no_duals = np.zeros_like(c), np.zeros(len(record.kept))
        costless = reduced._replace(c=np.zeros_like(reduced.c), offset=0.0)
        point = postsolve(record, self._solve_form(costless, vertex=False), no_costs)
        if point.status != Status.OPTIMAL:
            return point
        if not self._check(lp.replace(c=no_costs), point._replace(duals=no_duals)).success:
            return point._replace(status=Status.NUMERICAL_ERROR)
        return Claim(Status.UNBOUNDED, ray, no_duals)

    def _solve_form(self, form: RowForm, **changes: Any) -> Claim:
        if len(form.c) == 0:
            return Claim(Status.OPTIMAL, np.zeros(0), np.zeros(0))
        lp, positions = shape_for_solve(form, may_pad=not self.runner.is_native)
        status, x, duals = to_claim(self.runner.solve(lp, **changes))
        return Claim(status, x[: len(form.c)], duals[positions])

    def _check(self, lp: LP, claim: Claim) -> Solution:
        """The claim as a solution of `lp`, with `NUMERICAL_ERROR` for its status if it fails."""
        solution = to_solution(lp, claim, self.runner.spent)
        if claim.status not in _UNFINISHED:
            return recheck(lp, solution, self.runner.tol)
        # An unfinished point claims nothing, but its residuals say how far it got.
        measured = recheck(lp, dataclasses.replace(solution, status=Status.OPTIMAL))
        return dataclasses.replace(measured, status=solution.status)


def _is_worth_presolving(lp: LP) -> bool:
    """Whether the matrix is large, and mostly zeros."""
    blocks = [A for A in (lp.A_eq, lp.A_ub) if A is not None]
    entries = sum(A.shape[0] * A.shape[1] for A in blocks)
    if entries < 2 * _LEAST_PRESOLVED_NONZEROS:
        return False
    counts = (len(A.rows) if isinstance(A, SparseMatrix) else np.count_nonzero(A) for A in blocks)
    return bool(_LEAST_PRESOLVED_NONZEROS <= sum(counts) <= entries / 2)


def _error(solution: Solution) -> float:
    return float(np.max([solution.primal_residual, solution.dual_residual, solution.gap]))


def _primal_residual(lp: LP, solution: Solution) -> np.ndarray:
    """That of the rows, or the relative violation of a bound if that is larger."""
    measured = recheck(lp, solution)
    outside = np.abs(solution.x - measured.x) / (1 + np.abs(measured.x))
    if not outside.any():
        return np.asarray(measured.primal_residual)
    # The check puts `x` in its bounds first, which would change the rows.
    of_rows = recheck(lp.replace(lower=None, upper=None), solution).primal_residual
    return np.asarray(max(of_rows, outside.max()))
