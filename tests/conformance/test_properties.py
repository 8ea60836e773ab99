"""Seeded random problems of every kind, against HiGHS, and the same problems in disguise."""

import numpy as np
import pytest

from tests import checks
from tests.engines import MEDIUM
from tests.problems import duplicated, mixed_cases, permuted, rescaled, stack

COUNT = 128
# (m_eq, m_ub, n). An engine that compiles gets the wide ones padded to MEDIUM.
SHAPES = {"wide": (6, 6, 16), "tall": (3, 18, 7)}

pytestmark = pytest.mark.slow_if(engine=["jax"], shape=[SHAPES["tall"]])


@pytest.fixture(params=SHAPES.values(), ids=SHAPES)
def shape(request):
    return request.param


def assert_each(engine, lps, answers):
    cases = [
        (engine.shaped(lp, MEDIUM), answer.status, answer.objective)
        for lp, answer in zip(lps, answers, strict=True)
    ]
    checks.assert_verdicts(cases, engine.solve_batch(stack([case[0] for case in cases])))


def test_verdicts_and_optima_are_those_of_highs(engine, shape):
    lps = [case.lp for case in mixed_cases(0, COUNT, *shape)]
    assert_each(engine, lps, [checks.highs(lp) for lp in lps])


@pytest.mark.parametrize("disguise", [permuted, rescaled])
def test_order_and_units_do_not_matter(engine, shape, disguise):
    rng, cases = np.random.default_rng(1), mixed_cases(1, COUNT, *shape)
    assert_each(engine, [disguise(rng, case.lp) for case in cases], cases)


def test_repeated_rows_and_columns_do_not_matter(engine, shape):
    rng, cases = np.random.default_rng(2), mixed_cases(2, COUNT, *(2 * s // 3 for s in shape))
    assert_each(engine, [duplicated(rng, case.lp, *shape) for case in cases], cases)
