"""Every layout of a matrix, at sizes that fill no vector or tile, against HiGHS."""

import itertools

import jax
import numpy as np
import pytest

from jaxipm import LP, Status
from tests import checks
from tests.native.support import around_a_point, banded, full, scattered, with_indices


def assert_optima(lps, solutions, compared=3):
    """Each member carries its proof, and HiGHS agrees on the last few."""
    checks.assert_verdicts([(lp, Status.OPTIMAL, None) for lp in lps], solutions)
    for index in range(len(lps.c))[-compared:]:
        checks.assert_matches_highs(lps[index], solutions[index])


@pytest.mark.parametrize("n", [1, 2, 3, 5, 8, 9, 17, 33])
def test_small_dense(native, n):
    for m_eq, m_ub in itertools.product({0, n // 3, n - 1}, (0, 1, 4, 7, 19)):
        for count, shared in ((1, False), (3, True), (9, False)):
            lps = full(count, m_eq, m_ub, n, shared)
            assert_optima(lps, native.solve_batch(lps), compared=1)


@pytest.mark.parametrize(
    ("count", "shape"),
    [
        (9, (41, 30, 149)),
        (9, (7, 330, 37)),
        (2, (41, 30, 149)),
        (3, (101, 98, 355)),
        (3, (13, 1201, 59)),
        (1, (0, 301, 299)),
        (1, (3, 2, 4099)),
    ],
    ids=str,
)
def test_large_dense_in_lanes_and_beyond(native, count, shape):
    lps = full(count, *shape)
    assert_optima(lps, native.solve_batch(lps), compared=1)


MASKS = {
    "band": lambda rng: banded(61, 127, 2),
    "wide band": lambda rng: banded(150, 211, 9),
    "tall band": lambda rng: banded(190, 67, 4),
    "scattered, with fill": lambda rng: scattered(rng, 141, 263, 3),
    "dense columns": lambda rng: scattered(rng, 131, 215, 1, dense_columns=5),
    "dense rows": lambda rng: scattered(rng, 75, 301, 1, dense_rows=3),
    "arrow": lambda rng: scattered(rng, 103, 101, 1, dense_columns=2, dense_rows=2),
    "nearly all zero": lambda rng: rng.random((40, 50)) < 0.01,
}


@pytest.mark.parametrize("count", [1, 11])
@pytest.mark.parametrize("shared", [False, True], ids=["own matrices", "one matrix"])
@pytest.mark.parametrize("name", MASKS)
def test_sparse_as_an_array_and_by_indices(native, name, shared, count):
    rng = np.random.default_rng(0)
    mask = MASKS[name](rng)
    lps = around_a_point(rng, count, min(mask.shape) // 3, mask, shared)
    for given in (lps, with_indices(lps)):
        assert_optima(lps, native.solve_batch(given), compared=1)


@pytest.mark.parametrize("batched", ["A_eq", "A_ub"])
@pytest.mark.parametrize("indexed", ["A_eq", "A_ub"])
def test_the_two_blocks_may_differ_in_kind(native, batched, indexed):
    lps = around_a_point(np.random.default_rng(0), 10, 15, banded(45, 90, 2), shared=True)
    lps = lps.replace(**{batched: np.tile(getattr(lps, batched), (10, 1, 1))})
    given = lps.replace(**{indexed: getattr(with_indices(lps), indexed)})
    assert_optima(lps, native.solve_batch(given))


@pytest.mark.parametrize("shared", [False, True], ids=["own matrices", "one matrix"])
def test_one_program_serves_every_pattern_of_a_traced_matrix(native, shared):
    rng, (m, n) = np.random.default_rng(0), (45, 90)
    solve = jax.jit(jax.vmap(native.solve, (full(2, 1, 1, 2, shared).in_axes,)))
    for mask in (np.ones((m, n)), banded(m, n, 2), scattered(rng, m, n, 1, 3), np.zeros((m, n))):
        lps = around_a_point(rng, 10, 15, mask, shared)
        assert_optima(lps, jax.tree.map(np.asarray, solve(lps)))


@pytest.mark.parametrize("count", [0, 1, 9])
def test_no_rows_and_no_members(native, count):
    c = np.random.default_rng(0).normal(size=(count, 5))
    for rows in ({}, {"A_eq": np.zeros((0, 5)), "b_eq": np.zeros(0)}):
        solutions = native.solve_batch(LP(c, **rows, lower=-1, upper=2))
        assert solutions.success.all()
        assert solutions.y_eq.shape == solutions.y_ub.shape == (count, 0)
        np.testing.assert_allclose(solutions.x, np.where(c > 0, -1, 2), atol=1e-9)


def misaligned(array):
    moved = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


LAYOUTS = {
    "by columns": lambda array: np.array(array, order="F"),
    "strided": lambda array: np.stack([array, array], axis=-1)[..., 0],
    "misaligned": misaligned,
    "big-endian": lambda array: array.astype(">f8"),
    "long double": lambda array: array.astype(np.longdouble),
    "read-only": lambda array: np.broadcast_to(array, array.shape),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_any_layout_in_memory(native, layout):
    lps = full(5, 2, 3, 7)
    names = ("c", "A_eq", "b_eq", "A_ub", "b_lb", "b_ub", "lower", "upper")
    given = LP(**{name: layout(getattr(lps, name)) for name in names})
    assert_optima(lps, native.solve_batch(given))


@pytest.mark.parametrize("kind", [np.int8, np.int32, np.int64, np.float16, jax.numpy.bfloat16])
def test_any_type_of_number_eagerly_and_traced(native, kind):
    def objective(c, A, b):
        return native.solve(LP(c, A_ub=A, b_ub=b, upper=b[0], maximize=True)).objective

    arrays = [np.array(values, kind) for values in ([3, 5], [[1, 2], [3, 1]], [14, 18])]
    for function in (objective, jax.jit(objective)):
        assert function(*arrays) == pytest.approx(37.2, rel=1e-6)
