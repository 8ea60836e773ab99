"""The shared verifiers must reject what is wrong, and the planted answers must be right."""

from types import SimpleNamespace

import numpy as np
import pytest

from jaxipm import LP, Status
from tests import checks
from tests.problems import mixed_cases

BOUNDED = LP([-1, -2], A_ub=[[1, 1]], b_ub=[4], upper=3)
OPTIMUM = {"status": 0, "x": [1, 3], "objective": -7, "y_eq": [], "y_ub": [-1], "z": [0, -1]}
INFEASIBLE = LP([1, 1], A_ub=[[1, 1]], b_ub=[-1], upper=5)
FARKAS = {"status": 2, "x": [0, 0], "objective": np.inf, "y_eq": [], "y_ub": [-1], "z": [1, 1]}
UNBOUNDED = LP([-1, 0], A_ub=[[1, -1]], b_ub=[1])
RAY = {"status": 3, "x": [1, 1], "objective": -np.inf}
# Its optimal face is a ray, and its bounds stand in for infinity.
DRIFTING = LP([1, -1], A_eq=[[1, -1]], b_eq=[1], upper=1e15)
ON_THE_RAY = {"status": 0, "x": [1, 0], "objective": 1, "y_eq": [1], "y_ub": [], "z": [0, 0]}
TINY = LP([1], A_eq=[[1]], b_eq=[1e-12])
AT_TINY = {"status": 0, "x": [1e-12], "objective": 1e-12, "y_eq": [1], "y_ub": [], "z": [0]}


@pytest.mark.parametrize(
    ("lp", "right", "change", "message"),
    [
        (BOUNDED, OPTIMUM, {"status": 4}, "status"),
        (BOUNDED, OPTIMUM, {"x": [np.nan, 3]}, "not finite"),
        (BOUNDED, OPTIMUM, {"x": [1, 3 + 1e-15]}, "bound is violated"),
        (BOUNDED, OPTIMUM, {"x": [1 + 6e-8, 3]}, "row is violated"),
        (BOUNDED, OPTIMUM, {"x": [1 - 9e-8, 3]}, "gap"),
        (BOUNDED, OPTIMUM, {"z": [0, -1 + 5e-8]}, "miss the costs"),
        (BOUNDED, OPTIMUM, {"z": [np.inf, -1]}, "not finite"),
        (BOUNDED, OPTIMUM, {"y_ub": [1], "z": [-2, -3]}, "absent side"),
        (BOUNDED, OPTIMUM, {"objective": -7 - 9e-8}, "objective"),
        (DRIFTING, ON_THE_RAY, {"x": [1e15, 1e15]}, "row is violated"),
        (DRIFTING, ON_THE_RAY, {"y_eq": [1 - 1e-12]}, "gap"),
        (TINY, AT_TINY, {"x": [2e-12]}, "row is violated"),
        (INFEASIBLE, FARKAS, {"z": [1, 1 - 2e-11]}, "misses zero"),
        (INFEASIBLE, FARKAS, {"y_ub": [0], "z": [0, 0]}, "largest entry"),
        (INFEASIBLE, FARKAS, {"y_ub": [1], "z": [-1, -1]}, "absent side"),
        (INFEASIBLE, FARKAS, {"objective": 0}, "not infinite"),
        (UNBOUNDED, RAY, {"x": [1, 1 - 3e-11]}, "blocked"),
        (UNBOUNDED, RAY, {"x": [0, 1]}, "improve"),
        (UNBOUNDED, RAY, {"objective": np.inf}, "not infinite"),
    ],
)
def test_a_right_claim_passes_and_a_wrong_one_fails(lp, right, change, message):
    checks.assert_matches_highs(lp, SimpleNamespace(**right))
    with pytest.raises(AssertionError, match=message):
        checks.assert_matches_highs(lp, SimpleNamespace(**{**right, **change}))


def test_an_error_within_the_tolerance_passes():
    checks.assert_matches_highs(BOUNDED, SimpleNamespace(**OPTIMUM | {"x": [1 + 4e-8, 3]}))


def test_a_batch_reports_the_members_that_fail():
    cases = [(BOUNDED, Status.OPTIMAL, -7), (BOUNDED, Status.OPTIMAL, -7 + 1e-7)]
    with pytest.raises(AssertionError, match=r"^member 1: the objective is -7"):
        checks.assert_verdicts(cases, [SimpleNamespace(**OPTIMUM)] * 2)


def test_a_certificate_must_have_a_positive_side():
    with pytest.raises(AssertionError, match="not positive"):
        checks.assert_farkas(INFEASIBLE.replace(b_ub=[1]), SimpleNamespace(**FARKAS))


def test_a_point_on_an_edge_is_no_vertex():
    checks.assert_vertex(BOUNDED, [1, 3])
    with pytest.raises(AssertionError, match="dimension 1"):
        checks.assert_vertex(BOUNDED, [2, 2])


@pytest.mark.parametrize("maximize", [False, True])
def test_planted_answers_are_those_of_highs(maximize):
    for lp, status, objective in mixed_cases(0, 40, 3, 5, 8, maximize=maximize):
        reference = checks.highs(lp)
        assert reference.status == status
        if status == Status.OPTIMAL:
            assert reference.objective == pytest.approx(objective, abs=1e-8)
