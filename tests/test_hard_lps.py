"""The small problems in `data/hard_lps`, on which interior-point solvers tend to fail."""

import numpy as np
import pytest

import jaxipm
from jaxipm import Status
from jaxipm._src.concrete.row_form import to_row_form
from jaxipm._src.concrete.shapes import shape_for_solve
from tests import checks
from tests.problems import HARD_NAMES, hard_case, padded

PASS_MARK = 1e-6
# (m_eq, m_ub, n) with room for all but the two tallest cases.
SHAPE = (14, 12, 49)


def test_every_case_is_there():
    assert len(HARD_NAMES) == 61


@pytest.mark.parametrize("name", HARD_NAMES)
def test_through_solve(name):
    lp, status, objective = hard_case(name)
    shape = [0 if A is None else len(A) for A in (lp.A_eq, lp.A_ub, lp.c)]
    # Each shape compiles for seconds, so the tall cases borrow those that linprog gives them.
    fits = np.less_equal(shape, SHAPE).all()
    lp = padded(lp, *SHAPE) if fits else shape_for_solve(to_row_form(lp)).lp
    checks.assert_verdict(lp, jaxipm.solve(lp), status, objective, PASS_MARK)


@pytest.mark.parametrize("name", HARD_NAMES)
def test_through_linprog(name):
    lp, status, objective = hard_case(name)
    bounds = np.c_[lp.lower, lp.upper]
    result = jaxipm.linprog(lp.c, lp.A_ub, lp.b_ub, lp.A_eq, lp.b_eq, bounds)
    assert result.status == status, result.message
    if status == Status.OPTIMAL:
        assert abs(result.fun - objective) <= PASS_MARK * (1 + abs(objective))
        checks.assert_feasible(lp, result.x)
