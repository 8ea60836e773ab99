"""`init` and `step` run the iteration that a named method runs."""

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import Status
from tests import checks
from tests.problems import random_case, stack


def general(seed):
    return random_case(np.random.default_rng(seed), 3, 5, 9)


@pytest.mark.slow_if(x64=[True])
def test_a_python_loop_takes_the_steps_of_solve(x64):
    case = general(0)
    state, iterates = jaxipm.init(case.lp), []
    checks.assert_status(state.solution, Status.ITERATION_LIMIT)
    while not state.done:
        state, info = jaxipm.step(state)
        iterates.append(info.x)
    expected = jaxipm.solve(case.lp, method="mehrotra", trace=True)
    assert state.solution.success
    assert state.solution.objective == pytest.approx(case.objective, rel=1e-6)
    assert len(iterates) == state.solution.iterations == expected.iterations
    np.testing.assert_allclose(iterates, expected.trace.x[1 : len(iterates) + 1], atol=1e-6)


def test_the_arrays_may_be_overwritten_as_soon_as_init_returns():
    # XLA reads an array in place if it is aligned to 64 bytes, and runs a large program later.
    given, memory = np.random.default_rng(0).random((200, 300)), np.zeros(60_008)
    A = memory[-memory.ctypes.data % 64 // 8 :][: given.size].reshape(given.shape)
    for _ in range(5):
        A[:] = given
        state = jaxipm.init(jaxipm.LP(np.ones(300), A_ub=A, b_ub=1))
        A[:] = np.nan
        checks.assert_status(state.solution, Status.ITERATION_LIMIT)


@pytest.mark.slow_if(x64=[True])
def test_under_vmap_and_scan_a_finished_member_stands_still(x64):
    cases = [general(seed) for seed in range(5)]

    @jax.jit
    @jax.vmap
    def run(lp):
        return jax.lax.scan(lambda state, _: jaxipm.step(state), jaxipm.init(lp), length=30)

    states, history = run(stack([case.lp for case in cases]))
    assert states.done.all()
    assert states.solution.iterations.max() < 20
    np.testing.assert_array_equal(history.x[:, -1], history.x[:, 20])
    expected = [case.objective for case in cases]
    np.testing.assert_allclose(states.solution.objective, expected, rtol=1e-7 if x64 else 1e-5)


def test_init_refuses_auto_and_batches():
    lp = general(0).lp
    with pytest.raises(ValueError, match="needs a named method"):
        jaxipm.init(lp, method="auto")
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        jaxipm.init(stack([lp, lp]))
