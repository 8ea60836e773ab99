"""Batches: exact answers, members that ignore each other, and bad members among good ones."""

import threading

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import LP, Status
from jaxipm._src.runtime import blocks, host
from tests import checks
from tests.problems import assignment, grid_paths, mixed_cases, stack


def generated(m, n, count):
    return jax.tree.map(np.array, jaxipm.random_lp(jax.random.key(0), m, n, batch=count))


def relative_errors(x, expected):
    return np.abs(x - expected).max(axis=-1) / np.abs(expected).max(axis=-1)


@pytest.mark.parametrize(("m", "n", "count"), [(10, 20, 10_000), (32, 64, 10_000), (100, 200, 500)])
def test_generated_problems_reach_the_planted_optimum(m, n, count):
    lps, optimum = generated(m, n, count)
    solutions = jaxipm.solve_batch(lps)
    assert solutions.message == f"{count} OPTIMAL"
    assert relative_errors(solutions.x, optimum.x).max() <= 1e-9
    assert relative_errors(solutions.y_eq, optimum.y_eq).max() <= 1e-9


@pytest.mark.parametrize("members", [[], [7], list(range(97)), list(range(96, -1, -1))], ids=len)
def test_an_answer_does_not_depend_on_the_batch(members):
    lps, optimum = generated(10, 20, 97)
    members = np.array(members, int)
    solutions = jaxipm.solve_batch(lps[members])
    assert solutions.x.shape == (len(members), 20)
    assert solutions.success.all()
    np.testing.assert_allclose(solutions.x, optimum.x[members], atol=1e-10)
    for place in range(min(len(members), 3)):
        alone = jaxipm.solve(lps[members[place]])
        assert alone.objective == pytest.approx(float(solutions.objective[place]), rel=1e-11)
        np.testing.assert_allclose(alone.x, solutions.x[place], atol=1e-10)


def test_an_interrupt_stops_every_thread(monkeypatch):
    lps, _ = generated(10, 20, 97)
    jaxipm.solve_batch(lps)
    stored, caller = set(), threading.current_thread()

    def write(block, *_):
        if threading.current_thread() is caller:
            raise KeyboardInterrupt
        stored.add(block)

    def many_blocks(members, size, length, chunk, cores):
        return [blocks.Block(members, size, length, chunk) for _ in range(1000)]

    monkeypatch.setattr(host, "usable_cores", lambda: 2)
    monkeypatch.setattr(host, "cut", many_blocks)
    monkeypatch.setattr(blocks.Block, "write", write)
    with pytest.raises(KeyboardInterrupt):
        jaxipm.solve_batch(lps)
    assert len(stored) < 500


def test_vmap_and_jit_give_what_solve_batch_gives(x64):
    lps, _ = jaxipm.random_lp(jax.random.key(1), 10, 20, batch=131)
    expected = jaxipm.solve_batch(lps)
    assert expected.success.all()
    for solve in (jax.vmap(jaxipm.solve), jax.jit(jax.vmap(jaxipm.solve))):
        solutions = solve(lps)
        assert solutions.success.all()
        assert relative_errors(solutions.x, expected.x).max() <= (1e-10 if x64 else 1e-6)


def test_batches_of_other_lengths_compile_nothing_new(caplog):
    lps, _ = generated(10, 20, 3000)
    jaxipm.solve_batch(lps)
    with jax.log_compiles():
        for count in (1, 50, 1234):
            assert jaxipm.solve_batch(lps[:count]).x.shape == (count, 20)
    assert "Compiling" not in caplog.text


def test_bad_members_get_their_own_status_and_spoil_nothing():
    cases = mixed_cases(4, 64, 6, 6, 16)
    lps = stack([case.lp for case in cases])
    lps.c[0, 0] = lps.A_eq[4, 1, 2] = lps.b_ub[8, 0] = lps.lower[12, 3] = np.nan
    lps.c[16, 0], lps.A_ub[20, 0, 0], lps.b_eq[24, 1] = np.inf, -np.inf, np.inf
    solutions = jaxipm.solve_batch(lps)
    assert np.isfinite(solutions.x).all()
    for index, (case, solution) in enumerate(zip(cases, solutions, strict=True)):
        if index in range(0, 25, 4):
            checks.assert_status(solution, Status.INVALID_INPUT)
        else:
            checks.assert_verdict(case.lp, solution, case.status, case.objective)


def test_drift_along_a_ray_of_zero_cost_hides_no_infeasibility():
    rng, count = np.random.default_rng(0), 2000
    A = rng.integers(-3, 4, (count, 5, 8)).astype(float)
    A[:, :, -1] = -A[:, :, :-1].sum(axis=2)  # every row is constant along (1, ..., 1)
    A[:, 1] = -A[:, 0]
    b = (A @ rng.integers(0, 4, (count, 8, 1)))[..., 0] + [0, -(2.0**-20), 1, 1, 1]
    c = np.arange(count)[:, None] % 2 * -(A[:, 2] + A[:, 3])
    assert jaxipm.solve_batch(LP(c, A_ub=A, b_ub=b)).message == f"{count} INFEASIBLE"


def test_an_optimum_far_beyond_the_size_of_the_data():
    # Each variable is at most 31.7 times the one before.
    A = np.eye(9) - 31.7 * np.eye(9, k=-1)
    solution = jaxipm.solve(LP(-np.eye(9)[-1], A_ub=A, b_ub=np.eye(9)[0]))
    assert solution.success
    assert solution.objective == pytest.approx(-(31.7**8), rel=1e-8)


def test_a_shared_sparse_matrix_with_dependent_rows():
    lps = grid_paths(np.random.default_rng(0).uniform(0.1, 1, (40, 40)))
    for lp, solution in zip(lps, jaxipm.solve_batch(lps), strict=True):
        checks.assert_matches_highs(lp, solution, tol=1e-10)


def test_a_shared_matrix_is_not_copied_for_each_member():
    count, rng = 4096, np.random.default_rng(0)
    A = rng.random((30, 60))

    def solve(A, c):
        return jaxipm.solve_batch(LP(c, A_eq=A, b_eq=np.ones(30))).x

    program = jax.jit(solve).lower(A, rng.random((count, 60))).as_text()
    assert f"tensor<{count}x60x" in program
    assert f"tensor<{count}x30x60x" not in program


def test_a_tall_problem_with_free_variables():
    rng = np.random.default_rng(0)
    lps = LP(rng.normal(size=(20, 5)), A_ub=rng.normal(size=(20, 200, 5)), b_ub=1, lower=None)
    for lp, solution in zip(lps, jaxipm.solve_batch(lps), strict=True):
        checks.assert_matches_highs(lp, solution, tol=1e-10)


def test_l1_regression_whose_matrix_is_mostly_structure():
    rng, identity = np.random.default_rng(0), np.eye(40)
    features, targets = rng.normal(size=(12, 40, 3)), rng.normal(size=(12, 40))
    lps = LP(
        np.r_[np.zeros(3), np.ones(80)],
        A_eq=[np.hstack([X, identity, -identity]) for X in features],
        b_eq=targets,
        lower=np.r_[np.full(3, -np.inf), np.zeros(80)],
    )
    for lp, solution in zip(lps, jaxipm.solve_batch(lps), strict=True):
        checks.assert_matches_highs(lp, solution, tol=1e-10)


def test_float32_marginals_that_agree_only_to_rounding(x64):
    rng = np.random.default_rng(0)
    marginals = rng.random((200, 2, 6), np.float32)
    marginals /= marginals.sum(axis=2, keepdims=True)
    assert np.ptp(marginals.astype(float).sum(axis=2), axis=1).max() > 5e-8
    lps = assignment(rng.random((200, 6, 6), np.float32))
    lps = lps.replace(A_eq=lps.A_eq.astype(np.float32), b_eq=marginals.reshape(200, 12))
    solutions = jaxipm.solve_batch(lps)
    assert solutions.message == "200 OPTIMAL"
    for index in range(5):
        balanced = marginals[index] / marginals[index].astype(float).sum(axis=1, keepdims=True)
        expected = checks.highs(lps[index].replace(b_eq=balanced.ravel())).objective
        assert solutions.objective[index] == pytest.approx(expected, abs=2e-6)


def test_vertex_makes_tied_assignments_whole():
    lps = assignment(np.random.default_rng(0).integers(0, 3, (30, 6, 6)))
    inside, vertices = jaxipm.solve_batch(lps), jaxipm.solve_batch(lps, vertex=True)
    assert np.abs(inside.x - inside.x.round()).max() > 0.1
    np.testing.assert_allclose(vertices.x, vertices.x.round(), atol=1e-9)
    for lp, solution in zip(lps, vertices, strict=True):
        checks.assert_matches_highs(lp, solution, tol=1e-9)
