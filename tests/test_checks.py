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


@pytest.mark.parametrize(
    ("lp", "right", "change", "message"),
    [
        (BOUNDED, OPTIMUM, {"status": 4}, "status"),
        (BOUNDED, OPTIMUM, {"x": [3, 2]}, "violated"),
        (BOUNDED, OPTIMUM, {"x": [1, 2], "objective": -5}, "gap"),
        (BOUNDED, OPTIMUM, {"z": [0, 0]}, "miss the costs"),
        (BOUNDED, OPTIMUM, {"y_ub": [1], "z": [-2, -3]}, "miss the costs"),
        (BOUNDED, OPTIMUM, {"objective": -8}, "objective"),
        (INFEASIBLE, FARKAS, {"z": [1, 0]}, "misses zero"),
        (INFEASIBLE, FARKAS, {"y_ub": [0], "z": [0, 0]}, "largest entry"),
        (INFEASIBLE, FARKAS, {"y_ub": [1], "z": [-1, -1]}, "misses zero"),
        (UNBOUNDED, RAY, {"x": [1, 0]}, "blocked"),
        (UNBOUNDED, RAY, {"x": [0, 1]}, "improve"),
    ],
)
def test_a_right_claim_passes_and_a_wrong_one_fails(lp, right, change, message):
    checks.assert_matches_highs(lp, SimpleNamespace(**right))
    with pytest.raises(AssertionError, match=message):
        checks.assert_matches_highs(lp, SimpleNamespace(**{**right, **change}))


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
