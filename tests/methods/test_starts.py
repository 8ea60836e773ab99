"""Each start is the point that its paper gives, and leads to a verdict on any problem."""

import numpy as np
import pytest

import jaxipm
from jaxipm import LP
from tests import checks
from tests.methods import support

pytestmark = pytest.mark.xdist_group("methods")

PROBLEM = support.standard_problem()[0]
A, B, C = PROBLEM.A_eq, 50 * PROBLEM.b_eq, PROBLEM.c


def lustig():
    """Lustig, Marsten and Shanno, eqs. 30 to 33."""
    x = np.linalg.pinv(A) @ B
    floor = max(-x.min(), 100, np.abs(B).sum() / 100)
    return np.maximum(x, floor), 1 + np.abs(C).sum() + np.maximum(C, 0)


def level(sizes):
    """Stanimirović et al., eqs. 2.6 and 2.7."""
    return np.full((2, len(C)), max(1, (B / sizes).max()))


EXPECTED = {
    "lustig": lustig(),
    "row-sum": level(A.sum(axis=1)),
    "row-norm": level(np.linalg.norm(A, axis=1)),
}


@pytest.mark.parametrize("start", EXPECTED)
def test_it_is_the_point_of_its_paper(start):
    first = jaxipm.init(PROBLEM.replace(b_eq=B), start=start).solution
    np.testing.assert_allclose([first.x, first.z], EXPECTED[start], rtol=1e-6)
    assert not first.y_eq.any()


@pytest.mark.parametrize(("start", "size"), [("row-sum", 2), ("row-norm", 2**0.5)])
def test_an_upper_bound_counts_as_a_row_with_a_slack(start, size):
    lp = LP([-1, 0], A_eq=[[1, -1]], b_eq=[0], upper=[1e6, None])
    np.testing.assert_allclose(jaxipm.init(lp, start=start).solution.x, 1e6 / size)


def test_a_problem_whose_size_shows_only_in_its_bounds(shared):
    lp = jaxipm.read(shared / "netlib" / "grow7.mps.gz").lp
    checks.assert_matches_highs(lp, jaxipm.solve(lp, method="mehrotra", start="row-norm"))


@pytest.mark.parametrize("start", ["lustig", "row-sum"])
@pytest.mark.slow_if(start=["lustig"])
def test_it_serves_for_every_kind_of_row_and_bound(start):
    unsolved = support.unsolved_small_cases(method="mehrotra", linear_solver="normal", start=start)
    assert not [name for name in unsolved if name.startswith("planted")]


def test_example_3_3_from_the_start_on_which_the_normal_equations_failed():
    solutions = support.small_solutions(method="mehrotra", linear_solver="normal", start="row-sum")
    found = solutions["textbook_production"]
    assert found.objective == pytest.approx(-900, rel=1e-8)
    np.testing.assert_allclose(found.trace.x[0, :3], 40 / 6)  # a row's sum counts its slack
