"""The crossover, on optimal faces that take it through many pushes and factorisations."""

import numpy as np
import pytest
from scipy import sparse

from jaxipm import LP, SparseMatrix, Status
from tests import checks
from tests.conformance.test_families import families
from tests.conformance.test_netlib import read
from tests.problems import assignment, grid_paths


def assert_basic_optimum(native, lp):
    solution = native.solve(lp, vertex=True)
    checks.assert_matches_highs(lp, solution)
    checks.assert_vertex(lp, solution.x)
    checks.assert_basic_duals(lp, solution)
    assert solution.iterations == native.solve(lp).iterations


def tied(kind):
    rng = np.random.default_rng(0)
    if kind == "assignment":
        return assignment(rng.integers(0, 2, (1, 25, 25)).astype(float))[0]
    if kind == "paths":
        return grid_paths(np.ones(2 * 16 * 15), side=16)
    A = rng.normal(size=(150, 40) if kind == "tall" else (40, 300))
    m, n = A.shape
    if kind == "wide":  # every feasible point is optimal
        return LP(np.zeros(n), A_eq=A, b_eq=A @ rng.random(n), upper=1)
    return LP(-rng.random(m) @ A, A_ub=A, b_ub=np.zeros(m), lower=None)  # all rows meet in a point


@pytest.mark.parametrize("kind", ["assignment", "paths", "wide", "tall"])
def test_large_optimal_faces(native, kind):
    assert_basic_optimum(native, tied(kind))


def test_a_nearly_singular_first_basis(native):
    """Among many random sparse columns the sparsest basis is triangular, and its inverse huge."""
    rng = np.random.default_rng(0)
    A = rng.random((300, 1200)) * (rng.random((300, 1200)) < 5 / 300)
    assert_basic_optimum(native, LP(np.zeros(1200), A_eq=A, b_eq=A @ rng.random(1200)))


def test_an_optimum_that_the_polish_missed_becomes_a_vertex(native, shared):
    """With big-M rows some optima are iterates, a little inside each bound."""
    lps, status, _ = families(shared, "float64", compiles=False, whole=True)["bigM"]
    lps = lps[np.flatnonzero(status == Status.OPTIMAL)[:150]]
    for lp, solution in zip(lps, native.solve_batch(lps, vertex=True), strict=True):
        p, x = checks.dense(lp), solution.x
        distance = np.minimum(p.G @ x - p.low, p.high - p.G @ x)
        assert (distance <= 1e-9 * (1 + np.abs(p.G) @ np.abs(x))).sum() >= len(x)


def test_a_line_of_optima_has_no_vertex_but_keeps_its_optimum(native):
    lp = LP([1, 1, 0], A_ub=[[-1, -1, 0]], b_ub=[-2], lower=None)
    solution = native.solve(lp, vertex=True)
    checks.assert_matches_highs(lp, solution)
    assert sorted(solution.x) == pytest.approx([0, 0, 2])


def test_a_long_tied_path_comes_out_whole(native):
    """The independent sets of a path are the vertices, and all halves is optimal too."""
    n = 10_000
    A = sparse.eye_array(n - 1, n) + sparse.eye_array(n - 1, n, k=1)
    lp = LP(-np.ones(n), A_ub=SparseMatrix.of(A), b_ub=np.ones(n - 1))
    solution = native.solve(lp, vertex=True)
    for values in (solution.x, -solution.y_ub):
        np.testing.assert_allclose(np.sort(values)[::-1], np.arange(len(values)) < n / 2, atol=1e-9)


# The polish fails on the last, so its guessed face is wrong.
@pytest.mark.parametrize("name", ["degen2", "sctap1", "etamacro"])
def test_netlib(native, shared, name):
    assert_basic_optimum(native, read(shared / "netlib" / name))
