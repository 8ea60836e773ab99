"""Seeded random problems of every kind, against HiGHS, and the same problems in disguise."""

import numpy as np
import pytest

import jaxipm
from tests import checks
from tests.problems import duplicated, mixed_cases, permuted, rescaled, stack

COUNT = 128
# (m_eq, m_ub, n). Every batch has one of these shapes and COUNT members, so two programs compile.
SHAPES = {"wide": (6, 6, 16), "tall": (3, 18, 7)}


@pytest.fixture(params=SHAPES.values(), ids=SHAPES)
def shape(request):
    return request.param


def assert_each(lps, cases):
    solutions = jaxipm.solve_batch(stack(lps))
    failures = []
    for index, (lp, solution, case) in enumerate(zip(lps, solutions, cases, strict=True)):
        try:
            checks.assert_verdict(lp, solution, case.status, case.objective)
        except AssertionError as error:
            failures.append(f"member {index}: {error}")
    assert not failures, "\n".join(failures)


def test_verdicts_and_optima_are_those_of_highs(shape):
    lps = [case.lp for case in mixed_cases(0, COUNT, *shape)]
    assert_each(lps, [checks.highs(lp) for lp in lps])


@pytest.mark.parametrize("disguise", [permuted, rescaled])
def test_order_and_units_do_not_matter(shape, disguise):
    rng, cases = np.random.default_rng(1), mixed_cases(1, COUNT, *shape)
    assert_each([disguise(rng, case.lp) for case in cases], cases)


def test_repeated_rows_and_columns_do_not_matter(shape):
    rng, cases = np.random.default_rng(2), mixed_cases(2, COUNT, *(2 * s // 3 for s in shape))
    assert_each([duplicated(rng, case.lp, *shape) for case in cases], cases)
