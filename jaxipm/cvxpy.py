"""jaxipm as a CVXPY solver: `problem.solve(solver=JAXIPM())`."""

import time
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse

from jaxipm._src.concrete import densify, solve_concrete
from jaxipm._src.extras import require
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status

if not TYPE_CHECKING:
    require("cvxpy", "cvxpy")

from cvxpy import settings
from cvxpy.reductions import solution as cvxpy_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

__all__ = ["JAXIPM"]

_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
}
# CVXPY reads this keyword itself, but passes it on too.
_CVXPY_OPTIONS = ("use_quad_obj",)


class _Outcome(NamedTuple):
    solution: Solution
    row_duals: np.ndarray
    seconds: float


class JAXIPM(ConicSolver):
    """A CVXPY solver for every model that reduces to a linear program.

    Further keywords of `problem.solve` go to `jaxipm.solve`, such as `tol`, `max_iter` and
    `vertex`; `presolve=False` turns presolve off. It computes in float64 whatever
    `jax_enable_x64` says. Other cones and integer variables raise CVXPY's `SolverError`.

    Example:
        >>> import cvxpy as cp
        >>> x = cp.Variable(2, nonneg=True)
        >>> problem = cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [cp.sum(x) <= 4, x[1] <= 3])
        >>> print(round(problem.solve(solver=JAXIPM()), 6))
        7.0
    """

    def name(self) -> str:
        """The name in CVXPY's logs and `solver_stats`."""
        return "JAXIPM"

    def import_solver(self) -> None:
        """Do nothing: jaxipm is already imported."""

    def cite(self, data: Any) -> str:
        """The BibTeX entry that `problem.solve(verbose=True, bibtex=True)` prints."""
        return "@misc{jaxipm,\n  title = {jaxipm: interior-point linear programming in {JAX}}\n}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> Any:
        """Solve the LP that `apply` made. The result is for `invert`."""
        options = {name: value for name, value in solver_opts.items() if name not in _CVXPY_OPTIONS}
        started = time.perf_counter()
        form = _ConicForm(data)
        solution = solve_concrete(form.lp, **options)
        if solution.status == Status.INVALID_INPUT:
            raise ValueError(f"JAXIPM cannot solve this problem. {solution.message}")
        if verbose:
            print(f"{solution.message} Iterations: {solution.iterations}.")
        return _Outcome(solution, form.row_duals(solution), time.perf_counter() - started)

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        """Translate the result of `solve_via_data` into CVXPY's terms."""
        found, row_duals, seconds = solution
        status = _STATUSES.get(Status(int(found.status)), settings.SOLVER_ERROR)
        stats = {settings.SOLVE_TIME: seconds, settings.NUM_ITERS: int(found.iterations)}
        if status in (settings.UNBOUNDED, settings.SOLVER_ERROR):
            return cvxpy_solution.failure_solution(status, stats)
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = utilities.get_dual_values(row_duals, utilities.extract_dual_value, constraints)
        point = {} if status == settings.INFEASIBLE else {inverse_data[self.VAR_ID]: found.x}
        value = float(found.objective) + inverse_data[settings.OFFSET]
        return cvxpy_solution.Solution(status, value, point, duals, stats)


class _ConicForm:
    """CVXPY's `A x ≤ b`, whose first rows are equalities and whose variables are free, as an LP.

    CVXPY writes each bound as a row `±x ≤ b`. Those are read back as bounds while the matrix is
    still sparse, or `x >= 0` alone would take `n²` entries.
    """

    def __init__(self, data: dict[str, Any]) -> None:
        A, b = scipy.sparse.csr_array(data[settings.A]), data[settings.B]
        m_eq = data[ConicSolver.DIMS].zero
        singletons = m_eq + np.flatnonzero(np.diff(A.indptr)[m_eq:] == 1)
        columns, entries = A.indices[A.indptr[singletons]], A.data[A.indptr[singletons]]

        # For each variable, one row that bounds it from below and one from above, or -1.
        self.bound_rows = np.full((2, A.shape[1]), -1)
        for rows, sign in zip(self.bound_rows, (-1, 1), strict=True):
            rows[columns[entries == sign]] = singletons[entries == sign]
        sides = np.append(b, np.inf)
        # Bounds that cross stay rows, so that they get a tolerance and a certificate.
        self.bound_rows[:, -sides[self.bound_rows[0]] > sides[self.bound_rows[1]]] = -1
        self.other_rows = np.setdiff1d(np.arange(len(b)), self.bound_rows)
        self.row_count = len(b)

        A, b = densify(A[self.other_rows], "CVXPY's constraint matrix"), b[self.other_rows]
        self.lp = LP(
            data[settings.C],
            A_eq=A[:m_eq],
            b_eq=b[:m_eq],
            A_ub=A[m_eq:],
            b_ub=b[m_eq:],
            lower=-sides[self.bound_rows[0]],
            upper=sides[self.bound_rows[1]],
        )

    def row_duals(self, solution: Solution) -> np.ndarray:
        """The multiplier of each of CVXPY's rows, with its signs."""
        duals = np.zeros(self.row_count + 1)  # absent bounds write to the last entry
        duals[self.other_rows] -= np.concatenate([solution.y_eq, solution.y_ub])
        duals[self.bound_rows] = np.maximum([solution.z, -solution.z], 0.0)
        return duals[:-1]
