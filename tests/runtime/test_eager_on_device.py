"""Outside a trace, the JAX engine drives an accelerator from Python. Here a CPU stands in."""

import numpy as np

import jaxipm
from jaxipm import LP, SparseMatrix, Status
from jaxipm._src.runtime import devices


def test_a_batch_takes_the_way_of_a_gpu(monkeypatch):
    run = devices.run

    def as_on_a_gpu(batch, on_one, in_program):
        return run(batch, lambda batch, _: on_one(batch, "gpu"), in_program)

    monkeypatch.setattr(devices, "run", as_on_a_gpu)
    lps = LP([[1, 2], [2, 1], [1, np.nan]], A_eq=SparseMatrix.of(np.ones((1, 2))), b_eq=3)
    solutions = jaxipm.solve_batch(lps)
    assert solutions.status.tolist() == [Status.OPTIMAL, Status.OPTIMAL, Status.INVALID_INPUT]
    np.testing.assert_allclose(solutions.x, [[3, 0], [0, 3], [0, 0]], atol=1e-12)
    assert jaxipm.solve_batch(lps[:0]).x.shape == (0, 2)
