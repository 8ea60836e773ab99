"""The plug-in that CVXPY calls."""

import time
from typing import Any

import numpy as np
import scipy.sparse
from cvxpy import settings
from cvxpy.reductions import solution as cvxpy_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from jaxipm._src.options import refuse_unknown
from jaxipm._src.presolve import HOST_OPTIONS, solve_on_host
from jaxipm._src.problem import LP
from jaxipm._src.solution import Status
from jaxipm._src.sparse import SparseMatrix

_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
}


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
        started = time.perf_counter()
        options = self._options | solver_opts
        options.pop("use_quad_obj", None)  # CVXPY reads it itself, but passes it on too
        A, b = scipy.sparse.csr_array(data[settings.A]), data[settings.B]
        eq, ub, bounds = split_rows(A, b, data[self.DIMS].zero)
        below, above = np.append(b, np.inf)[bounds]
        A_eq, A_ub = SparseMatrix.of(A[eq]), SparseMatrix.of(A[ub])
        c = data[settings.C]
        lp = LP(c, A_eq=A_eq, b_eq=b[eq], A_ub=A_ub, b_ub=b[ub], lower=-below, upper=above)
        solution = solve_on_host(lp, **options)
        if solution.status == Status.INVALID_INPUT:
            raise ValueError(f"JAXIPM cannot solve this problem. {solution.message}")
        if verbose:
            print(f"{solution.message} Iterations: {solution.iterations}.")
        duals = np.zeros(len(b) + 1)  # absent bounds write to the last entry
        duals[eq] -= solution.y_eq
        duals[ub] -= solution.y_ub
        duals[bounds] = np.maximum([solution.z, -solution.z], 0.0)
        return solution, duals[:-1], time.perf_counter() - started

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


def split_rows(A: scipy.sparse.csr_array, b: np.ndarray, m_eq: int) -> tuple[np.ndarray, ...]:
    """Sort the rows of CVXPY's `A x ≤ b`, which starts with equalities and holds the bounds too.

    NaN stands for a value not yet known.

    Returns:
        The equalities; the inequalities; and of shape `(2, n)`, a row `−x ≤ b` and a row `x ≤ b`
        for each variable, or -1 where there is none.
    """
    singletons = m_eq + np.flatnonzero(np.diff(A.indptr)[m_eq:] == 1)
    columns, entries = A.indices[A.indptr[singletons]], A.data[A.indptr[singletons]]
    bounds = np.full((2, A.shape[1]), -1)
    for rows, sign in zip(bounds, (-1, 1), strict=True):
        rows[columns[entries == sign]] = singletons[entries == sign]
    below, above = np.append(b, np.inf)[bounds]
    # Bounds that cross stay rows, so that they get a tolerance and a certificate.
    bounds[:, -below > above] = -1
    return np.arange(m_eq), np.setdiff1d(np.arange(m_eq, len(b)), bounds), bounds
