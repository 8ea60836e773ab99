"""Batches: exact answers, members that ignore each other, and matrices with structure."""

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import LP
from tests import checks
from tests.compiling import nothing_compiles
from tests.engines import MEDIUM
from tests.problems import assignment, grid_paths, stack


def generated(m, n, count):
    return jax.tree.map(np.array, jaxipm.random_lp(jax.random.key(0), m, n, batch=count))


def relative_errors(x, expected):
    return np.abs(x - expected).max(axis=-1) / np.abs(expected).max(axis=-1)


@pytest.mark.parametrize(("m", "n", "count"), [(10, 20, 10_000), (32, 64, 10_000), (100, 200, 500)])
@pytest.mark.slow_if(engine=["jax"], m=[32, 100])
def test_generated_problems_reach_the_planted_optimum(engine, m, n, count):
    count //= 1 if engine.thorough else 10
    lps, optimum = generated(m, n, count)
    solutions = engine.solve_batch(lps)
    assert solutions.message == f"{count} OPTIMAL"
    assert relative_errors(solutions.x, optimum.x).max() <= 1e-9
    assert relative_errors(solutions.y_eq, optimum.y_eq).max() <= 1e-9


@pytest.mark.parametrize("members", [[], [7], list(range(97)), list(range(96, -1, -1))], ids=len)
def test_an_answer_does_not_depend_on_the_batch(engine, members):
    lps, optimum = generated(10, 20, 97)
    members = np.array(members, int)
    solutions = engine.solve_batch(lps[members])
    assert solutions.x.shape == (len(members), 20)
    assert solutions.success.all()
    np.testing.assert_allclose(solutions.x, optimum.x[members], atol=1e-10)
    for place in range(min(len(members), 3)):
        alone = engine.solve(lps[members[place]])
        assert alone.objective == pytest.approx(float(solutions.objective[place]), rel=1e-11)
        np.testing.assert_allclose(alone.x, solutions.x[place], atol=1e-10)


def test_vmap_and_jit_give_what_solve_batch_gives(engine, x64):
    lps, _ = jaxipm.random_lp(jax.random.key(1), 10, 20, batch=131)
    expected = engine.solve_batch(lps)
    assert expected.success.all()
    mapped = jax.vmap(engine.solve)
    # That `jit` would compile every attempt, as the test of the families has done already.
    for solve in [mapped] if engine.compiles and not engine.thorough else [mapped, jax.jit(mapped)]:
        solutions = solve(lps)
        assert solutions.success.all()
        assert relative_errors(solutions.x, expected.x).max() <= (1e-10 if x64 else 1e-6)


@pytest.mark.xdist_group("jax")
def test_batches_of_other_lengths_compile_nothing_new():
    lps, _ = generated(10, 20, 3000)
    jaxipm.solve_batch(lps, engine="jax")
    with nothing_compiles():
        for count in (1, 50, 1234):
            assert jaxipm.solve_batch(lps[:count], engine="jax").x.shape == (count, 20)


def test_a_shared_sparse_matrix_with_dependent_rows(engine):
    lps = grid_paths(np.random.default_rng(0).uniform(0.1, 1, (40, 40)))
    for lp, solution in zip(lps, engine.solve_batch(lps), strict=True):
        checks.assert_matches_highs(lp, solution, tol=1e-10)


def test_a_shared_matrix_is_not_copied_for_each_member():
    count, rng = 4096, np.random.default_rng(0)
    A = rng.random((30, 60))

    def solve(A, c):
        return jaxipm.solve_batch(LP(c, A_eq=A, b_eq=np.ones(30)), engine="jax").x

    program = jax.jit(solve).lower(A, rng.random((count, 60))).as_text()
    assert f"tensor<{count}x60x" in program
    assert f"tensor<{count}x30x60x" not in program


def test_a_tall_problem_with_free_variables(engine):
    rng = np.random.default_rng(0)
    lps = LP(rng.normal(size=(20, 5)), A_ub=rng.normal(size=(20, 200, 5)), b_ub=1, lower=None)
    for lp, solution in zip(lps, engine.solve_batch(lps), strict=True):
        checks.assert_matches_highs(lp, solution, tol=1e-10)


@pytest.mark.slow_if(engine=["jax"])
def test_l1_regression_whose_matrix_is_mostly_structure(engine):
    rng, identity = np.random.default_rng(0), np.eye(40)
    features, targets = rng.normal(size=(12, 40, 3)), rng.normal(size=(12, 40))
    lps = LP(
        np.r_[np.zeros(3), np.ones(80)],
        A_eq=[np.hstack([X, identity, -identity]) for X in features],
        b_eq=targets,
        lower=np.r_[np.full(3, -np.inf), np.zeros(80)],
    )
    for lp, solution in zip(lps, engine.solve_batch(lps), strict=True):
        checks.assert_matches_highs(lp, solution, tol=1e-10)


@pytest.mark.slow_if(engine=["jax"])
def test_vertex_makes_tied_assignments_whole(engine):
    lps = assignment(np.random.default_rng(0).integers(0, 3, (30, 6, 6)))
    lps = stack([engine.shaped(lp, MEDIUM) for lp in lps])
    inside, vertices = engine.solve_batch(lps), engine.solve_batch(lps, vertex=True)
    assert np.abs(inside.x - inside.x.round()).max() > 0.1
    np.testing.assert_allclose(vertices.x, vertices.x.round(), atol=1e-9)
    for lp, solution in zip(lps, vertices, strict=True):
        checks.assert_matches_highs(lp, solution, tol=1e-9)
