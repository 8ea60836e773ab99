"""The plug-in that CVXPY calls."""

import time
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from cvxpy import settings
from cvxpy.reductions import solution as cvxpy_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from jaxipm._src.cvxpy.bounds import find_bound_rows
from jaxipm._src.options import refuse_unknown
from jaxipm._src.presolve import HOST_OPTIONS, solve_on_host
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status
from jaxipm._src.sparse import SparseMatrix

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

    `JAXIPM(**options)` takes the options of `jaxipm.solve`, such as `method`, `tol` and `vertex`,
    and also `presolve`, `time_limit` and `primal_feasibility_tolerance`. Keywords of
    `problem.solve` outrank them, but CVXPY keeps `method` and `warm_start` for itself. Two solvers
    with equal options are equal, so CVXPY reuses its canonical form.

    The matrix stays sparse, and a model that is feasible within 1e-7 is solved. It computes in
    float64 whatever `jax_enable_x64` says. Other cones and integer variables raise CVXPY's
    `SolverError`.

    Example:
        >>> import cvxpy as cp
        >>> x = cp.Variable(2, nonneg=True)
        >>> problem = cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [cp.sum(x) <= 4, x[1] <= 3])
        >>> print(round(problem.solve(solver=JAXIPM()), 6))
        7.0
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        refuse_unknown(dict.fromkeys(options.keys() - HOST_OPTIONS), HOST_OPTIONS)
        self._options = options

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other._options == self._options

    def __hash__(self) -> int:
        return hash(frozenset(self._options))  # the names alone, since a value may be an array

    def __repr__(self) -> str:
        return f"JAXIPM({', '.join(f'{name}={value!r}' for name, value in self._options.items())})"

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
        solution = solve_on_host(form.lp, **self._options | options)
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
    """CVXPY's `A x ≤ b`, whose first rows are equalities and whose variables are free, as an LP."""

    def __init__(self, data: dict[str, Any]) -> None:
        A, b = scipy.sparse.csr_array(data[settings.A]), data[settings.B]
        m_eq = data[ConicSolver.DIMS].zero
        self.row_count = len(b)
        self.bound_rows, self.other_rows = find_bound_rows(A, b, m_eq)
        below, above = np.append(b, np.inf)[self.bound_rows]
        equalities, inequalities = np.split(self.other_rows, [m_eq])
        self.lp = LP(
            data[settings.C],
            A_eq=SparseMatrix.of(A[equalities]),
            b_eq=b[equalities],
            A_ub=SparseMatrix.of(A[inequalities]),
            b_ub=b[inequalities],
            lower=-below,
            upper=above,
        )

    def row_duals(self, solution: Solution) -> np.ndarray:
        """The multiplier of each of CVXPY's rows, with its signs."""
        duals = np.zeros(self.row_count + 1)  # absent bounds write to the last entry
        duals[self.other_rows] -= np.concatenate([solution.y_eq, solution.y_ub])
        duals[self.bound_rows] = np.maximum([solution.z, -solution.z], 0.0)
        return duals[:-1]
