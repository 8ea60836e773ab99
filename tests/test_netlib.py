"""The Netlib problems with at most 1,000 rows. `scripts/netlib.py` runs all of them."""

import warnings

import pytest

import jaxipm
from jaxipm import Status
from jaxipm._src.concrete import solve_concrete
from tests import checks
from tests.formats.helpers import references

MOST_ROWS = 1000


def solved(folder):
    """As the command solves them, where most share a padded shape, and so a compiled program."""
    for row in references(folder):
        if int(row["rows"]) <= MOST_ROWS:
            with warnings.catch_warnings(action="ignore"):
                lp = jaxipm.read(folder / f"{row['name']}.mps.gz").lp
            yield row, lp, solve_concrete(lp)


def test_optima_in_no_more_iterations_than_lustig_marsten_and_shanno(shared):
    ours, theirs = [], []
    for row, lp, solution in solved(shared / "netlib"):
        reference = pytest.approx(float(row["objective"]), rel=1e-8, abs=1e-8)
        assert (solution.status, solution.objective) == (Status.OPTIMAL, reference), row["name"]
        checks.assert_feasible(lp, solution.x, tol=1e-8)
        if row["lms_pc_iters"]:
            ours.append(int(solution.iterations))
            theirs.append(int(row["lms_pc_iters"]))
    assert (len(theirs), sum(theirs)) == (51, 913)
    assert sum(ours) <= 913


@pytest.mark.parametrize("name", ["pilot4", "degen2"])
def test_hard_problems_without_presolve_or_padding(shared, name):
    (row,) = (row for row in references(shared / "netlib") if row["name"] == name)
    lp = jaxipm.read(shared / "netlib" / f"{name}.mps.gz").lp
    checks.assert_verdict(lp, jaxipm.solve(lp), Status.OPTIMAL, float(row["objective"]), 1e-8)


def test_infeasible_problems_get_certificates(shared):
    count = 0
    for row, lp, solution in solved(shared / "netlib" / "infeasible"):
        if row["name"] == "cplex2" and solution.success:  # it misses by only 1e-9
            checks.assert_feasible(lp, solution.x, tol=1e-8)
        else:
            assert solution.status == Status.INFEASIBLE, row["name"]
            checks.assert_farkas(lp, solution)
        count += 1
    assert count > 10
