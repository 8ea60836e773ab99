"""Presolve and postsolve on their own. HiGHS solves what is left, so nothing compiles."""

import highspy
import numpy as np
import pytest

from jaxipm import LP, Status
from jaxipm._src.concrete.postsolve import postsolve
from jaxipm._src.concrete.presolve import presolve
from jaxipm._src.concrete.row_form import Claim, to_row_form, to_solution
from tests import checks
from tests.concrete.reducible import reducible_cases


def reduce(lp):
    return presolve(to_row_form(lp), tol=1e-8)


def simplex(form):
    m, n = form.A.shape
    if n == 0:
        return Claim(Status.OPTIMAL, np.zeros(0), np.zeros(0))
    solver = highspy.Highs()
    solver.silent()
    solver.addVars(n, form.low[:n], form.high[:n])
    solver.changeColsCost(n, np.arange(n), form.c)
    for i in range(m):
        solver.addRow(form.low[n + i], form.high[n + i], n, np.arange(n), form.A[i])
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    found = solver.getSolution()
    return Claim(Status.OPTIMAL, np.array(found.col_value), np.r_[found.col_dual, found.row_dual])


def restore(lp, presolved, answer):
    return to_solution(lp, postsolve(presolved.record, answer, presolved.record.original.c))


def test_an_optimum_and_its_duals_are_restored():
    reduced = 0
    for lp, status, objective in reducible_cases(0, 600):
        if status != Status.OPTIMAL or (presolved := reduce(lp)) is None:
            continue
        assert presolved.farkas is None and presolved.ray is None
        solution = restore(lp, presolved, simplex(presolved.reduced))
        checks.assert_verdict(lp, solution, status, objective, tol=1e-9)
        reduced += 1
    assert reduced > 180


def test_certificates_and_rays_hold_on_the_original():
    certificates = rays = 0
    for lp, status, _ in reducible_cases(1, 450):
        if (presolved := reduce(lp)) is None:
            continue
        if presolved.farkas is not None:
            assert status == Status.INFEASIBLE
            answer = Claim(status, np.zeros_like(presolved.reduced.c), presolved.farkas)
            checks.assert_farkas(lp, restore(lp, presolved, answer), tol=1e-12)
            certificates += 1
        elif presolved.ray is not None:
            answer = Claim(Status.UNBOUNDED, presolved.ray, np.zeros(len(presolved.record.kept)))
            checks.assert_ray(lp, to_solution(lp, answer), tol=0)
            rays += 1
    assert certificates > 50 and rays > 50


def test_nothing_is_left_for_a_second_presolve():
    for lp, _, _ in reducible_cases(2, 150):
        presolved = reduce(lp)
        if presolved is not None and presolved.farkas is None:
            assert presolve(presolved.reduced, tol=1e-8) is None


def test_a_long_chain_of_singletons_is_followed_to_its_end():
    n = 500
    lp = LP(np.ones(n), A_eq=np.eye(n) - np.eye(n, k=-1), b_eq=np.ones(n))
    presolved = reduce(lp)
    assert presolved.reduced.A.shape == (0, 0)
    solution = restore(lp, presolved, simplex(presolved.reduced))
    np.testing.assert_array_equal(solution.x, np.arange(1, n + 1))
    np.testing.assert_array_equal(solution.y_eq, np.arange(n, 0, -1))


def test_opposite_rows_that_are_parallel_as_decimals_become_one_equality():
    lp = LP([1, 1, 1], A_ub=[[1, 2, 3], [-0.1, -0.2, -0.3]], b_ub=[3, -0.3])
    reduced = reduce(lp).reduced
    assert reduced.A.shape == (1, 3)
    assert reduced.low[-1] == reduced.high[-1] == 3


def test_rows_that_are_only_nearly_parallel_stay():
    assert reduce(LP([1, 1], A_ub=[[1, 1], [-1, -1 - 1e-12]], b_ub=[1, -2], lower=None)) is None


ROUNDED = {
    "one ulp": LP([1], A_ub=[[-1]], b_ub=[-np.nextafter(0.3, 1)], upper=0.3),
    "within the tolerance": LP([1], A_ub=[[1]], b_ub=[1 - 1e-9], lower=1),
    "quotient": LP([1], A_eq=[[0.1]], b_eq=[0.3], lower=3),
    "fixed sum": LP([1, 1], A_eq=[[1, 1]], b_eq=[0.3], lower=[0.1, 0.2], upper=[0.1, 0.2]),
    "cancellation": LP(
        [1, 0], A_eq=[[1, 1], [1, 0]], b_eq=[1e12 + 0.1, 0.1], lower=[0, 1e12], upper=[1, 1e12]
    ),
    "inherited cancellation": LP(
        [0, 0, 1],
        A_eq=[[1, 1, 0], [1, 0, -1]],
        b_eq=[1e12 + 0.1, 0],
        lower=[0, 1e12, 0.1],
        upper=[1, 1e12, 0.1],
    ),
}


@pytest.mark.parametrize("lp", ROUNDED.values(), ids=ROUNDED)
def test_rounding_is_no_contradiction(lp):
    presolved = reduce(lp)
    assert presolved.farkas is None
    assert presolved.reduced.A.shape == (0, 0)


@pytest.mark.parametrize(
    "lp",
    [
        LP([-1, -1], A_ub=[[1e-12, 0], [-1, 1]], b_ub=[1e9, 0]),
        LP([-1], A_ub=[[1e-300]], b_ub=[1e10]),
    ],
    ids=["a bound that would read as none", "overflow"],
)
def test_doubtful_cases_are_left_to_the_solver(lp):
    assert reduce(lp) is None


def test_the_users_arrays_are_not_written_to():
    arrays = {"A_ub": np.array([[2.0, 0], [1, 1]]), "b_ub": np.array([0.0, 4]), "upper": np.ones(2)}
    for array in arrays.values():
        array.flags.writeable = False
    assert reduce(LP([-1, -1], **arrays)).record.x.tolist() == [0, 1]
