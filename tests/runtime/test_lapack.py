"""The factorisations are right, and reach LAPACK in groups that are too small to deadlock."""

import math
import re

import jax
import numpy as np
import pytest

from jaxipm._src import lapack


@pytest.mark.parametrize("batch", [(3,), (32,), (23,), (4, 20), (12, 2)], ids=str)
def test_groups_are_small_and_factors_right(batch, monkeypatch):
    monkeypatch.setattr(lapack, "LAPACK_MAY_DEADLOCK", True)
    A = np.random.default_rng(0).normal(size=(*batch, 32, 64))
    matrices = A @ A.swapaxes(-1, -2)

    def factor(matrix):
        return lapack.cholesky(matrix)

    for _ in batch:
        factor = jax.vmap(factor)
    np.testing.assert_allclose(jax.jit(factor)(matrices), np.linalg.cholesky(matrices), atol=1e-12)
    program = jax.jit(factor).lower(matrices).as_text()
    (shape,) = re.findall(r"lapack_dpotrf.*: \(tensor<([\dx]+)xf64>\)", program)
    assert 32 * math.prod(map(int, shape.split("x"))) / 3 < 200_000


@pytest.mark.parametrize("shape", [(0, 0), (1, 1), (33, 33), (40, 9)], ids=str)
def test_lu_has_the_permutation_that_jax_finds(shape):
    matrices = np.random.default_rng(0).normal(size=(30, *shape))
    matrices[0] = np.roll(np.eye(*shape), 1, axis=0)  # one row takes part in every swap
    matrices[1] = 0
    found = jax.jit(jax.vmap(lapack.LU.of))(matrices).permutation
    np.testing.assert_array_equal(found, jax.lax.linalg.lu(matrices)[2][:, : shape[1]])
