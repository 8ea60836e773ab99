"""The small problems in `data/hard_lps`, on which interior-point solvers tend to fail."""

import numpy as np
import pytest

import jaxipm
from jaxipm import Status
from tests import checks
from tests.engines import MEDIUM
from tests.problems import HARD_NAMES, fits, hard_case, padded, stack

# The answers are for the decimals as typed, and the rounding of some moves the optimum this far.
PASS_MARK = 1e-6
# Room for the two cases that do not fit in MEDIUM.
TALL = (0, 300, 44)


def shape_for(lp):
    return MEDIUM if fits(lp, MEDIUM) else TALL


def assert_solved(lp, solution, status, objective):
    checks.assert_verdict(lp, solution, status)
    if status == Status.OPTIMAL:
        assert abs(solution.objective - objective) <= PASS_MARK * (1 + abs(objective))


def test_every_case_is_there():
    assert len(HARD_NAMES) == 61


@pytest.mark.parametrize("name", HARD_NAMES)
def test_singly(engine, name):
    lp, *answer = hard_case(name)
    lp = engine.shaped(lp, shape_for(lp))
    assert_solved(lp, engine.solve(lp), *answer)


@pytest.mark.parametrize("shape", [MEDIUM, TALL], ids=["medium", "tall"])
@pytest.mark.slow_if(engine=["jax"], shape=[TALL])
def test_as_a_batch(engine, shape):
    """Only a batch takes small problems through the float32 iterations."""
    cases = [case for case in map(hard_case, HARD_NAMES) if shape_for(case.lp) == shape]
    lps = stack([padded(case.lp, *shape) for case in cases])
    for case, lp, solution in zip(cases, lps, engine.solve_batch(lps), strict=True):
        assert_solved(lp, solution, case.status, case.objective)


@pytest.mark.parametrize("name", HARD_NAMES)
def test_through_linprog(name):
    lp, status, objective = hard_case(name)
    bounds = np.c_[lp.lower, lp.upper]
    result = jaxipm.linprog(lp.c, lp.A_ub, lp.b_ub, lp.A_eq, lp.b_eq, bounds)
    assert result.status == status, result.message
    if status == Status.OPTIMAL:
        assert abs(result.fun - objective) <= PASS_MARK * (1 + abs(objective))
        checks.assert_feasible(lp, result.x)
