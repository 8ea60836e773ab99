"""Both ways of storing a matrix give the products that NumPy gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxipm import LP
from jaxipm._src.ipm.matrix import Sparse, dense, find_nonzeros, form_of, scaled, short_gram

RNG = np.random.default_rng(0)
CASES = {
    "small": (RNG.normal(size=(7, 12)), False),
    "tall": (RNG.normal(size=(130, 110)), False),
    "large": (RNG.normal(size=(500, 900)) / 8, False),
    "sparse": (RNG.normal(size=(500, 900)) * (RNG.random((500, 900)) < 0.005), True),
}


@pytest.mark.parametrize(("A", "is_sparse"), CASES.values(), ids=CASES)
def test_products_and_gram_matrix(A, is_sparse):
    (m, n), rng = A.shape, np.random.default_rng(1)
    rows, columns, weights = (rng.uniform(1, 2, size) for size in (m, n, max(m, n)))
    lp = LP(np.ones(n), A_eq=A[:3], b_eq=0, A_ub=A[3:], b_ub=0)

    @jax.jit
    def compute(lp, nonzeros, y, x, weights):
        matrix = scaled(form_of(lp, nonzeros).A, y, x)
        assert isinstance(matrix, Sparse) == is_sparse
        sums = matrix.sum(axis=0), matrix.sum(axis=1)
        return (
            dense(matrix),
            matrix @ x,
            y @ abs(matrix),
            *sums,
            jnp.triu(short_gram(matrix, weights)),
        )

    B = rows[:, None] * A * columns
    lines = B if m <= n else B.T
    expected = B, B @ columns, rows @ abs(B), B.sum(0), B.sum(1), np.triu(lines * weights @ lines.T)
    found = compute(lp, find_nonzeros(lp), rows, columns, weights)
    for value, reference in zip(found, expected, strict=True):
        np.testing.assert_allclose(value, reference, atol=1e-10)
