"""One LP through `solve`: the general form, the duals, the options and the precision."""

import inspect
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import LP, Status
from jaxipm._src.options import OPTION_NAMES
from tests import checks, compiling
from tests.engines import SMALL
from tests.problems import mixed_cases, random_case

PRODUCTION = LP([-30, -60, -50], A_ub=[[3, 4, 2], [1, 2, 2], [2, 1, 2]], b_ub=[60, 30, 40])


def general(seed=0):
    return random_case(np.random.default_rng(seed), *SMALL)


def test_a_textbook_problem_in_the_precision_of_the_flag(engine, x64):
    solution = engine.solve(engine.shaped(PRODUCTION, SMALL))
    assert solution.success
    assert "optimal" in solution.message
    assert solution.x.dtype == (np.float64 if x64 else np.float32)
    assert solution.objective == pytest.approx(-900, rel=1e-12 if x64 else 1e-7)
    assert jax.config.jax_enable_x64 == x64


@pytest.mark.parametrize("maximize", [False, True])
def test_every_kind_of_row_bound_and_verdict(engine, maximize):
    for case in mixed_cases(3, 24, *SMALL, maximize=maximize):
        checks.assert_verdict(case.lp, engine.solve(case.lp), case.status, case.objective)


def test_duals_are_derivatives_of_the_objective(engine):
    lp, shift = general().lp, 1e-6
    solution = engine.solve(lp)
    for duals, sides in [("y_eq", ["b_eq"]), ("y_ub", ["b_lb", "b_ub"]), ("z", ["lower", "upper"])]:
        for dual, unit in zip(*(d := getattr(solution, duals), np.eye(len(d))), strict=True):
            moved = lp.replace(**{side: getattr(lp, side) + shift * unit for side in sides})
            change = checks.highs(moved).objective - checks.highs(lp).objective
            assert dual == pytest.approx(change / shift, abs=1e-5)


def test_max_iter_ends_a_solve_with_a_finite_point(engine):
    solution = engine.solve(general().lp, max_iter=1)
    checks.assert_status(solution, Status.ITERATION_LIMIT)
    assert solution.iterations == 1
    assert np.isfinite(solution.x).all()


def test_crossed_bounds_are_infeasible(engine):
    lp = general().lp
    lp = lp.replace(lower=np.ones_like(lp.c), upper=np.zeros_like(lp.c))
    checks.assert_farkas(lp, engine.solve(lp))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metod": "auto"}, "unknown option 'metod'; did you mean 'method'"),
        ({"method": "simplex"}, "unknown method 'simplex'; choose one of auto, mehrotra"),
        ({"linear_solver": "lu"}, "unknown linear_solver 'lu'; choose one of"),
        ({"start": "zero"}, "unknown start 'zero'; choose one of"),
        ({"tol": 0}, "tol must be a finite number above 0"),
        ({"max_iter": 2.5}, "max_iter must be a whole number"),
        ({"smoothing": -1}, "smoothing must be a finite number of at least 0"),
        ({"smoothing": 1, "vertex": True}, "vertex=True needs smoothing=0"),
    ],
)
def test_bad_options_say_what_to_change(options, message):
    with pytest.raises(ValueError, match=message):
        jaxipm.solve(PRODUCTION, **options)


def test_each_entry_point_names_the_other():
    with pytest.raises(ValueError, match="batch of 2: use solve_batch"):
        jaxipm.solve(LP(np.ones((2, 3))))
    with pytest.raises(ValueError, match="single LP: use solve"):
        jaxipm.solve_batch(PRODUCTION)


def test_importing_and_solving_change_no_global_setting():
    program = """
import jax
before = dict(jax.config.values)
import jaxipm, jaxipm.losses
for engine in ("auto", "jax"):
    assert jaxipm.solve(jaxipm.LP([1.0]), engine=engine).success
assert jax.config.values == before
"""
    subprocess.run([sys.executable, "-c", compiling.prelude() + program], check=True)


def test_jaxs_debugging_switches_do_not_reach_the_iterations(engine):
    case = general()
    with jax.debug_nans(True), jax.numpy_rank_promotion("raise"), jax.disable_jit():
        solution = engine.solve(case.lp)
    checks.assert_verdict(case.lp, solution, case.status, case.objective)


@pytest.mark.parametrize("entry_point", [jaxipm.solve, jaxipm.solve_batch])
def test_the_options_that_the_host_knows_are_those_of_the_entry_points(entry_point):
    assert tuple(inspect.signature(entry_point).parameters)[1:-1] == OPTION_NAMES
