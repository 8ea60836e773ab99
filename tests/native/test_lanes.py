"""A member's status and objective depend neither on its lane nor on its neighbours."""

import numpy as np
import pytest

from jaxipm import Status
from tests import checks
from tests.problems import mixed_cases, padded, rescaled, stack

# Zero rows and columns make the matrix sparse enough for the sparse factorisation.
SHAPES = {"dense": (4, 5, 11), "sparse": (30, 40, 90)}


@pytest.fixture(params=SHAPES.values(), ids=SHAPES)
def cases(request):
    cases = mixed_cases(7, 40, *SHAPES["dense"])
    return [case._replace(lp=padded(case.lp, *request.param)) for case in cases]


def test_in_every_lane_and_in_batches_of_every_length(native, cases):
    lps = stack([case.lp for case in cases])
    rng = np.random.default_rng(0)
    rotations = [np.roll(np.arange(len(cases)), shift) for shift in range(8)]
    for members in [*rotations, *(rng.choice(len(cases), count) for count in range(1, 19))]:
        checks.assert_verdicts([cases[k] for k in members], native.solve_batch(lps[members]))


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e300, 1e-300, 0.0])
def test_among_neighbours_that_are_all_of_one_bad_value(native, cases, poison):
    lps = stack([case.lp for case in cases for _ in range(9)])  # so each is in another lane
    others = np.arange(len(lps.c)) % 9 != 0
    for name in ("c", "A_eq", "b_eq", "A_ub", "b_ub"):
        array = getattr(lps, name)
        array[others] = np.where(array[others] != 0, poison, 0)
    checks.assert_verdicts(cases, native.solve_batch(lps)[::9])


def test_among_neighbours_in_other_units(native, cases):
    rng = np.random.default_rng(0)
    lps = stack([lp for case in cases for lp in (case.lp, rescaled(rng, case.lp, decades=12))])
    checks.assert_verdicts(cases, native.solve_batch(lps)[::2])


def test_the_last_member_alone_has_some_nonzeros(native):
    """Blocks of members each find their own pattern."""
    first, last = (case for case in mixed_cases(8, 5, 4, 5, 11)[::4])
    zero = first.lp.replace(A_eq=0 * first.lp.A_eq, b_eq=np.zeros(4))
    lps = [padded(lp, *SHAPES["sparse"]) for lp in (zero, last.lp)]
    solutions = native.solve_batch(stack([lps[0]] * 500 + [lps[1]]))
    checks.assert_verdict(lps[1], solutions[500], Status.OPTIMAL, last.objective)
    for index in (0, 250, 499):
        checks.assert_matches_highs(lps[0], solutions[index])
