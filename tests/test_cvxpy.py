"""`JAXIPM` beside HiGHS, both through CVXPY."""

import importlib
import sys
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest

from jaxipm._src.cvxpy import solver as plug_in
from jaxipm.cvxpy import JAXIPM

RNG = np.random.default_rng(0)
A, B, C = RNG.normal(size=(12, 4)), RNG.normal(size=12), RNG.normal(size=4)


def outcome(problem, **keywords):
    problem.solve(**keywords)
    values = [variable.value for variable in problem.variables()]
    return problem.status, [problem.value, *values, *(c.dual_value for c in problem.constraints)]


def assert_matches_highs(problem):
    status, ours = outcome(problem, solver=JAXIPM())
    assert problem.solver_stats.solver_name == "JAXIPM"
    expected_status, theirs = outcome(problem, solver=cp.HIGHS)
    assert status == expected_status == cp.OPTIMAL
    for mine, expected in zip(ours, theirs, strict=True):
        assert np.shape(mine) == np.shape(expected)
        np.testing.assert_allclose(mine, expected, atol=1e-7)


def production():
    x = cp.Variable(3)
    rows = [np.array([[3, 4, 2], [1, 2, 3]]) @ x <= [60, 35], x[0] - x[1] == 2, x >= 1, x <= 8]
    return cp.Problem(cp.Maximize(x @ [30, 60, 20] + 7), rows)


def norm1():
    x = cp.Variable(4)
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - B)), [cp.sum(x) == 1])


def norm_inf():
    x = cp.Variable(4)
    return cp.Problem(cp.Minimize(cp.norm_inf(A @ x - B)))


def attributes():
    x, y, z = cp.Variable(4, bounds=[-1, 2]), cp.Variable(nonneg=True), cp.Variable(nonpos=True)
    return cp.Problem(cp.Minimize(C @ x + y - z), [cp.sum(x) + y >= 7.5])


def matrix():
    X = cp.Variable((3, 4))
    rows = [cp.sum(X, axis=1) <= [5, 6, 7.5], cp.sum(X, axis=0) == [2.1, 3.2, 4.4, 5.8], X >= 0]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(np.abs(A[:3]), X))), rows)


def repeated_bounds():
    x = cp.Variable(2)
    return cp.Problem(cp.Maximize(x[0] - x[1]), [x <= 3, x <= 5, 2 * x >= -1, x >= -4])


def fixed_by_bounds():
    x = cp.Variable()
    return cp.Problem(cp.Minimize(0 * x), [x >= 0.1 + 0.2, x <= 0.3])


@pytest.mark.parametrize(
    "model", [production, norm1, norm_inf, attributes, matrix, repeated_bounds]
)
def test_values_and_duals_match(model):
    assert_matches_highs(model())


def test_it_computes_in_float64_whatever_the_flag(x64):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x[0] + 2 * x[1] <= 3, 2 * x[0] + x[1] <= 1.1])
    assert problem.solve(solver=JAXIPM()) == pytest.approx(4.1 / 3, rel=1e-10)


def test_bounds_that_cross_by_rounding_meet():
    problem = fixed_by_bounds()
    problem.solve(solver=JAXIPM())
    assert problem.status == cp.OPTIMAL


def test_parameters_take_new_values():
    x, cost, cap = cp.Variable(4), cp.Parameter(4), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cost @ x), [A @ x <= 1, cp.norm_inf(x) <= cap])
    solver = JAXIPM()
    found = []
    for cost.value, cap.value in zip(A[:3], (0.1, 1.0, 3.0), strict=True):
        found.append(problem.solve(solver=solver))
    for cost.value, cap.value, value in zip(A[:3], (0.1, 1.0, 3.0), found, strict=True):
        assert value == pytest.approx(problem.solve(solver=cp.HIGHS), abs=1e-8)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("status", [cp.INFEASIBLE, cp.UNBOUNDED])
def test_infeasible_and_unbounded_models(sense, status):
    x = cp.Variable(3)
    rows = [x[0] + x[1] >= 2, x[1] - x[2] == 1]
    if status == cp.INFEASIBLE:
        rows += [x <= 0.5]
    problem = cp.Problem(sense(x[0] - x[2]), rows)
    value = problem.solve(solver=JAXIPM())
    assert problem.status == status
    assert x.value is None
    assert value == problem.solve(solver=cp.HIGHS)


def test_a_model_without_constraints():
    problem = cp.Problem(cp.Minimize(cp.Variable()))
    assert problem.solve(solver=JAXIPM()) == -np.inf


def test_bounds_take_no_rows():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x >= 0, x <= 2, x[0] + x[1] <= 3])
    with mock.patch.object(plug_in, "solve_on_host", wraps=plug_in.solve_on_host) as spy:
        assert problem.solve(solver=JAXIPM()) == pytest.approx(5)
    (lp,) = spy.call_args.args
    assert (lp.A_ub.shape, lp.lower.tolist(), lp.upper.tolist()) == ((1, 3), [0] * 3, [2] * 3)


def test_a_large_model_stays_sparse():
    """Its matrix would take 3.2 GB. The optimum alternates 1 and 0."""
    x = cp.Variable(20_001, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x[1:] + x[:-1] <= 1])
    assert problem.solve(solver=JAXIPM()) == pytest.approx(10_001)


def test_float32_marginals_are_feasible_enough():
    """Thirds in float32 add up to 1 + 3e-8, which is within HiGHS's tolerance of 1e-7."""
    X, costs = cp.Variable((3, 4), nonneg=True), (np.arange(3.0)[:, None] - np.arange(4)) ** 2
    rows = [cp.sum(X, axis=1) == np.full(3, 1 / 3, np.float32), cp.sum(X, axis=0) == 1 / 4]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(costs, X))), rows)
    assert problem.solve(solver=JAXIPM()) == pytest.approx(0.5, abs=1e-6)
    assert problem.solve(solver=JAXIPM(primal_feasibility_tolerance=1e-10, tol=1e-10)) == np.inf


@pytest.mark.parametrize(
    "objective",
    [
        cp.norm2(cp.Variable(2) - 1),
        cp.sum_squares(cp.Variable(2)),
        cp.exp(cp.Variable()),
        cp.trace(cp.Variable((2, 2), PSD=True)),
        cp.abs(cp.Variable(integer=True)),
        cp.Variable(boolean=True),
    ],
    ids=["second order", "quadratic", "exponential", "semidefinite", "integer", "boolean"],
)
def test_other_cones_and_integers_get_cvxpys_error(objective):
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(objective)).solve(solver=JAXIPM())


def test_options_reach_the_solver(capsys):
    problem = norm1()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=JAXIPM(), max_iter=1, verbose=True)
    assert problem.status == cp.USER_LIMIT
    assert problem.solver_stats.num_iters == 1
    assert "iteration limit" in capsys.readouterr().out
    with pytest.raises(ValueError, match="tolerance"):
        problem.solve(solver=JAXIPM(), tolerance=1e-3)


def test_the_solver_takes_a_method():
    """CVXPY keeps the keyword `method` of its own `solve` for itself."""
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(x[0] + 2 * x[1]), [cp.sum(x) == 1])
    assert problem.solve(solver=JAXIPM(method="mehrotra")) == pytest.approx(1)
    assert x.value[1] > 0, "a named method ends on an iterate"


def test_keywords_of_solve_outrank_the_options_of_the_solver():
    problem = norm1()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=JAXIPM(max_iter=1))
    problem.solve(solver=JAXIPM(max_iter=1), max_iter=100)
    assert problem.status == cp.OPTIMAL
    with pytest.raises(ValueError, match="did you mean 'vertex'"):
        JAXIPM(vertx=True)


def test_cvxpy_reuses_its_canonical_form_for_equal_solvers():
    """The solver is part of the key of CVXPY's cache."""
    assert JAXIPM() == JAXIPM() and hash(JAXIPM()) == hash(JAXIPM())
    assert len({JAXIPM(tol=1e-9, vertex=True), JAXIPM(vertex=True, tol=np.array(1e-9))}) == 1
    problem = norm1()
    first, same, other = (problem.get_problem_data(JAXIPM(tol=t))[1] for t in (1e-9, 1e-9, 1e-6))
    assert first is same and first is not other


def test_without_cvxpy_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.delitem(sys.modules, "jaxipm.cvxpy")
    with pytest.raises(ModuleNotFoundError, match=r"\.\[cvxpy\]"):
        importlib.import_module("jaxipm.cvxpy")
