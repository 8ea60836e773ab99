import dataclasses

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import LP, Status
from tests import checks
from tests.derivatives.support import assert_close, general_lp, random_like
from tests.problems import mixed_cases, stack


def nudged(lp, size):
    return jax.tree.map(lambda leaf, noise: leaf * (1 + size * noise), lp, random_like(lp, 1))


@pytest.mark.parametrize("smoothing", [0.0, 0.01])
def test_a_nearby_solution_saves_iterations_in_a_batch(smoothing):
    old = stack([general_lp(seed) for seed in range(40)])
    new = nudged(old, 1e-3)
    previous, cold = (jaxipm.solve_batch(lp, smoothing=smoothing) for lp in (old, new))
    warm = jaxipm.solve_batch(new, smoothing=smoothing, warm_start=previous)
    assert warm.success.all()
    assert_close(warm.x, cold.x, 1e-8)
    assert warm.iterations.sum() < 0.6 * cold.iterations.sum()


@pytest.mark.parametrize("method", ["auto", "mehrotra"])
def test_a_nearby_solution_saves_iterations_alone(method):
    counts = np.zeros(2)
    for seed in range(10):
        old = general_lp(seed)
        new, previous = nudged(old, 1e-3), jaxipm.solve(old, method=method)
        warm = jaxipm.solve(new, method=method, warm_start=previous)
        checks.assert_matches_highs(new, warm)
        counts += warm.iterations, jaxipm.solve(new, method=method).iterations
    assert counts[0] < 0.6 * counts[1]


@pytest.mark.parametrize("smoothing", [0.0, 0.01])
def test_a_bad_start_changes_no_verdict(smoothing):
    lps = stack([case.lp for case in mixed_cases(1, 60, 2, 3, 7)])
    cold = jaxipm.solve_batch(lps, smoothing=smoothing)
    shuffled = cold[np.roll(np.arange(60), 1)]
    claimed = dataclasses.replace(shuffled, status=np.zeros(60, np.int32))
    starts = [shuffled, claimed] + [
        dataclasses.replace(claimed, x=claimed.x * factor, z=claimed.z * factor)
        for factor in (0.0, -1e12, np.nan)
    ]
    solved = np.asarray(cold.status == Status.OPTIMAL)
    for start in starts:
        warm = jaxipm.solve_batch(lps, smoothing=smoothing, warm_start=start)
        np.testing.assert_array_equal(warm.status, cold.status)
        np.testing.assert_allclose(warm.objective[solved], cold.objective[solved], 1e-7, 1e-7)


def test_one_start_serves_a_whole_batch():
    lp = general_lp(0, maximize=True)
    batch = lp.replace(c=lp.c + 1e-3 * random_like(np.zeros((8, 7)), 0))
    warm = jaxipm.solve_batch(batch, warm_start=jaxipm.solve(lp))
    for member, solution in zip(batch, warm, strict=True):
        checks.assert_matches_highs(member, solution)
    assert warm.iterations.max() <= 2


def test_a_start_of_the_wrong_kind_is_named():
    lp = general_lp(0, maximize=True)
    solution = jaxipm.solve(lp)
    with pytest.raises(
        ValueError, match=r"warm_start.x has shape \(7,\), but this LP needs \(3,\)"
    ):
        jaxipm.solve(LP(np.ones(3)), warm_start=solution)
    with pytest.raises(ValueError, match="lp is a single LP"):
        jaxipm.solve(lp, warm_start=stack([solution] * 2))
    with pytest.raises(TypeError, match=r"must be a jaxipm\.Solution"):
        jaxipm.solve(lp, warm_start=solution.x)
