"""The small problems in `data/hard_lps`, on which interior-point solvers tend to fail."""

import numpy as np
import pytest

import jaxipm
from jaxipm import Status
from tests import checks
from tests.problems import HARD_NAMES, hard_case, padded

PASS_MARK = 1e-6
# (m_eq, m_ub, n): each shape compiles once.
SHAPES = [(14, 12, 49), (0, 300, 44)]


def test_every_case_is_there():
    assert len(HARD_NAMES) == 61


@pytest.mark.parametrize("name", HARD_NAMES)
def test_through_solve(name):
    lp, status, objective = hard_case(name)
    shape = [0 if A is None else len(A) for A in (lp.A_eq, lp.A_ub, lp.c)]
    lp = padded(lp, *next(room for room in SHAPES if np.less_equal(shape, room).all()))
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
