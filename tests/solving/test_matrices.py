"""Every way of storing a matrix gives the products and inverses that NumPy gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxipm._src.ipm import pattern
from jaxipm._src.ipm.elimination import inverse_factor
from jaxipm._src.ipm.gram import factor_gram, solve_each
from jaxipm._src.ipm.matrix import Bordered, Dense, Sparse, as_matrix
from tests.problems import grid_paths

RNG = np.random.default_rng(0)
GRID = grid_paths(np.ones(40)).A_eq * RNG.uniform(1, 2, (25, 40))
RESIDUALS = np.c_[RNG.normal(size=(60, 3)), np.tile(np.eye(30), (2, 1))]
ONE_LONG_LINE = np.vstack([np.eye(30, 90), np.arange(90) >= 30, RNG.normal(size=(2, 90))])
CASES = {
    "small": (RNG.normal(size=(7, 12)), Dense),
    "tall": (RNG.normal(size=(130, 110)), Dense),
    "in blocks": (RNG.normal(size=(301, 330)) / 4, Dense),
    "grid": (GRID, Bordered),
    "residuals": (RESIDUALS, Bordered),
    "one long line": (ONE_LONG_LINE, Bordered),
    "sparse": (RNG.normal(size=(500, 900)) * (RNG.random((500, 900)) < 0.005), Sparse),
}


@pytest.mark.parametrize(("A", "kind"), CASES.values(), ids=CASES)
def test_products_and_gram_inverse(A, kind):
    (m, n), rng = A.shape, np.random.default_rng(1)
    rows, columns, weights = (rng.uniform(1, 2, size) for size in (m, n, max(m, n)))
    rhs = rng.normal(size=min(m, n))

    @jax.jit
    def compute(A, found):
        matrix = as_matrix(A, found).scaled(jnp.asarray(rows), jnp.asarray(columns))
        assert isinstance(matrix, kind)
        x, y, w, r = map(jnp.asarray, (columns, rows, weights, rhs))
        solved = factor_gram(matrix, w, jnp.ones(len(r))).solve(r)
        return matrix.dense(), matrix.times(x), matrix.map(abs).transposed_times(y), solved

    B = rows[:, None] * A * columns
    lines = B if m <= n else B.T
    solved = np.linalg.solve(lines * weights @ lines.T + np.eye(len(lines)), rhs)
    found = compute(A, pattern.find_nonzeros([A]) or pattern.find_split([A]))
    for value, expected in zip(found, (B, B @ columns, rows @ abs(B), solved), strict=True):
        np.testing.assert_allclose(value, expected, atol=1e-10)


def test_a_split_covers_the_nonzeros_of_every_member():
    batch = np.stack([GRID, GRID])
    batch[1, 0, 39] = np.nan
    split = pattern.find_split([batch])
    stored = as_matrix(jnp.asarray(batch[1]), jax.tree.map(jnp.asarray, split)).dense()
    np.testing.assert_array_equal(stored, batch[1])


@pytest.mark.parametrize("A", [CASES["small"][0], GRID], ids=["dense", "split"])
def test_tiny_gram_matrices_across_a_batch(A):
    rng, split = np.random.default_rng(2), pattern.find_split([A])
    weights, rhs = rng.uniform(1, 2, (9, A.shape[1])), rng.normal(size=(2, len(A)))

    def solve(weights, A, split):
        gram = factor_gram(as_matrix(A, split), weights, jnp.ones(len(A)))
        return solve_each(gram, jnp.asarray(rhs))

    found = jax.jit(jax.vmap(solve, (0, None, None)))(weights, A, split)
    expected = np.linalg.solve(A * weights[:, None] @ A.T + np.eye(len(A)), rhs.T)
    np.testing.assert_allclose(found, expected.swapaxes(1, 2), atol=1e-10)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5, 12, 13, 30, 64])
def test_elimination_inverts_the_cholesky_factor_at_any_scale(order):
    rng = np.random.default_rng(order)
    lines = rng.normal(size=(3, order, 2 * order + 2))
    scales = 10 ** rng.uniform(-8, 8, (3, order, 1))
    gram = (scales * lines) @ (scales * lines).swapaxes(1, 2)
    pivots = 2 * np.einsum("bii->bi", gram)
    found = jax.jit(jax.vmap(inverse_factor))(np.float32(gram), np.float32(pivots))
    factor = np.linalg.cholesky(gram + gram * np.eye(order))
    np.testing.assert_allclose(found @ factor, np.tile(np.eye(order), (3, 1, 1)), atol=1e-5)


@pytest.mark.parametrize("order", [6, 20])
def test_elimination_of_an_indefinite_matrix_gives_nan(order):
    matrix = np.eye(order)
    matrix[1, 2] = matrix[2, 1] = 2
    assert np.isnan(inverse_factor(jnp.asarray(matrix), jnp.ones(order))).any()
