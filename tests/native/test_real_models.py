"""Metabolic models, which have dependent rows, no interior, and bounds of 1,000 for none."""

import numpy as np
import pytest

import jaxipm
from tests import checks
from tests.engines import native_library
from tests.formats.helpers import references


@pytest.fixture(autouse=True)
def native():
    native_library()


def test_their_growth_rates(shared):
    for row in references(shared / "real_models"):
        lp = jaxipm.read(shared / "real_models" / f"{row['name']}.mps.gz", sparse=True).lp
        solution = jaxipm.solve(lp)
        assert solution.success, row["name"]
        assert solution.objective == pytest.approx(float(row["objective"]), rel=1e-8)


def test_flux_variability_near_the_largest_growth(shared):
    lp = jaxipm.read(shared / "real_models" / "e_coli_core.mps.gz").lp
    growth = 0.9999 * abs(checks.highs(lp).objective)
    lower, eye = np.where(lp.c != 0, growth, lp.lower), np.eye(len(lp.c))
    lps = lp.replace(c=np.vstack([eye, -eye]), lower=lower)
    solutions = jaxipm.solve_batch(lps)
    assert solutions.success.all()
    for member in range(0, len(lps.c), 10):
        expected = checks.highs(lps[member]).objective
        assert solutions.objective[member] == pytest.approx(expected, abs=1e-6)
