"""Batches reach LAPACK in groups too small for jaxlib to spread over threads, and deadlock."""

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
