"""Every way of storing a matrix gives the products and inverses that NumPy gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxipm._src.core import pattern
from jaxipm._src.core.gram import factor_gram
from jaxipm._src.core.matrix import Bordered, Dense, Sparse, as_matrix
from jaxipm._src.core.stragglers import continue_if
from tests.problems import grid_paths

RNG = np.random.default_rng(0)
GRID = grid_paths(np.ones(40)).A_eq * RNG.uniform(1, 2, (25, 40))
RESIDUALS = np.c_[RNG.normal(size=(60, 3)), np.tile(np.eye(30), (2, 1))]
ONE_LONG_LINE = np.vstack([np.eye(30, 90), np.arange(90) >= 30, RNG.normal(size=(2, 90))])
CASES = {
    "small": (RNG.normal(size=(7, 12)), Dense),
    "tall": (RNG.normal(size=(130, 110)), Dense),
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


@pytest.mark.parametrize("size", [1, 6, 16, 300])
def test_stragglers_are_put_back_in_their_places(size):
    def member(value):
        def count_up(limit, value):
            return jax.lax.while_loop(lambda v: v < limit, lambda v: v + 1, value)

        return continue_if(value < 3, count_up, jnp.array(3.0), value)

    values = np.random.default_rng(size).uniform(0, 6, size)
    expected = np.where(values < 3, 3 + values % 1, values)
    np.testing.assert_allclose(jax.jit(jax.vmap(member))(values), expected)
