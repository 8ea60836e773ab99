"""Models that are feasible only within `primal_feasibility_tolerance`."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

from jaxipm import LP, Status, linprog
from jaxipm._src.presolve import solve_on_host
from jaxipm.cvxpy import JAXIPM
from tests import checks

ROWS = np.vstack([np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))])
COSTS = ((np.arange(3.0)[:, None] - np.arange(4)) ** 2).ravel()
# Thirds in float32 add up to 1 + 3e-8.
MARGINALS = np.array([1 / 3] * 3 + [1 / 4] * 4, np.float32)


def test_linprog_and_cvxpy_accept_float32_marginals():
    assert linprog(COSTS, A_eq=ROWS, b_eq=MARGINALS).fun == pytest.approx(0.5, abs=1e-6)
    x = cp.Variable(12, nonneg=True)
    problem = cp.Problem(cp.Minimize(COSTS @ x), [ROWS @ x == MARGINALS])
    assert problem.solve(solver=JAXIPM()) == pytest.approx(0.5, abs=1e-6)


def test_the_tolerance_of_linprog_takes_effect():
    problem = {"c": COSTS, "A_eq": ROWS, "b_eq": [0.33333] * 3 + [0.25] * 4}
    assert linprog(**problem).status == 2
    result = linprog(**problem, options={"primal_feasibility_tolerance": 1e-4})
    assert result.fun == pytest.approx(0.5, abs=1e-3)


def test_random_transport_problems_end_at_a_vertex_within_the_tolerance():
    rng = np.random.default_rng(0)
    for _ in range(20):
        costs, masses = rng.random(12), (rng.random(size, np.float32) for size in (3, 4))
        sides = np.concatenate([mass / mass.sum() for mass in masses])
        result = linprog(costs, A_eq=ROWS, b_eq=sides)
        balanced = scipy.optimize.linprog(costs, A_eq=ROWS[1:], b_eq=sides[1:])
        assert result.fun == pytest.approx(balanced.fun, abs=1e-6)
        assert np.abs(ROWS @ result.x - sides).max() <= 1e-7
        assert result.x.min() >= 0 and np.count_nonzero(result.x) <= 6


# Each is feasible within `least` and no less, and then has an optimum of 1.
MISSES = {
    "rows": lambda least: LP([1, 1], A_ub=[[1, 1], [-1, -1]], b_ub=[1 - 2 * least, -1], lower=None),
    "row and bounds": lambda least: LP(
        [2, 0], A_ub=[[1e3, 1e3]], b_ub=1e3 - 2001 * least, lower=0.5
    ),
    "crossed bounds": lambda least: LP([1.0], lower=1, upper=1 - 2 * least, maximize=True),
}


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("make", MISSES.values(), ids=MISSES)
def test_the_tolerance_is_where_the_verdict_changes(make, presolve):
    near = make(9e-8)
    solution = solve_on_host(near, presolve=presolve)
    assert solution.success and solution.objective == pytest.approx(1, abs=1e-6)
    p = checks.dense(near)
    assert np.maximum(p.low - p.G @ solution.x, p.G @ solution.x - p.high).max() <= 1e-7
    assert 1e-8 < solution.primal_residual <= 1e-7
    checks.assert_status(solve_on_host(make(1.1e-7), presolve=presolve), Status.INFEASIBLE)
    checks.assert_status(solve_on_host(near, primal_feasibility_tolerance=0), Status.INFEASIBLE)


def test_a_model_that_is_feasible_within_the_tolerance_may_be_unbounded():
    lp = LP([0, 0, -1], A_ub=[[1, 1, 0], [-1, -1, 0]], b_ub=[1 - 9e-8, -1])
    solution = solve_on_host(lp)
    checks.assert_status(solution, Status.UNBOUNDED)
    checks.assert_ray(lp, solution)
