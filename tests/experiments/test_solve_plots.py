"""The pictures of one solve show its trace, its polytope and its central path."""

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxipm
from jaxipm import experiments

A, B, C = np.array([[1.0, 1.0], [1.0, 3.0]]), np.array([4.0, 6.0]), np.array([1.0, 2.0])
LP = jaxipm.LP(C, A_ub=A, b_ub=B, maximize=True)


@pytest.fixture(scope="module")
def solution():
    return jaxipm.solve(LP, method="mehrotra", trace=True)


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_convergence_has_a_point_for_each_iterate(solution):
    reached = int(solution.iterations) + 1
    drawn = curves(experiments.plot_convergence(solution, ax=Figure().subplots()))
    np.testing.assert_array_equal(drawn["μ"][:, 1], solution.trace.mu[:reached])
    compared = curves(experiments.plot_convergence({"a": solution}, ax=Figure().subplots()))
    assert compared["a"][-1, 1] < 1e-6 < compared["a"][0, 1]


def test_the_central_path_is_where_the_barrier_balances_the_cost(solution):
    ax = experiments.plot_central_path(LP, solution, ax=Figure().subplots())
    drawn = curves(ax)
    corners = {tuple(corner) for corner in ax.patches[0].get_xy().round(9)}
    assert corners == {(0, 0), (4, 0), (3, 1), (0, 2)}
    np.testing.assert_allclose(drawn["optimum"], [[3, 1]], atol=1e-7)
    np.testing.assert_allclose(drawn["iterates"][-1], [3, 1], atol=1e-5)
    path = drawn["central path"]
    barrier_gradient = (1 / (B - path @ A.T)) @ A - 1 / path
    weights = barrier_gradient / C  # Both columns are 1 / μ.
    np.testing.assert_allclose(weights[:, 0], weights[:, 1], rtol=1e-3)
    assert weights.min() < 0.01
    np.testing.assert_allclose(path[-1], [3, 1], atol=1e-2)


def test_what_cannot_be_drawn_is_refused(solution):
    with pytest.raises(ValueError, match="two variables"):
        experiments.plot_central_path(jaxipm.LP([1, 2, 3]))
    with pytest.raises(ValueError, match=r"no central path.*infeasible"):
        experiments.plot_central_path(LP.replace(b_ub=-B))
    with pytest.raises(ValueError, match="trace=True"):
        experiments.plot_convergence(jaxipm.Solution(**vars(solution) | {"trace": None}))
    with pytest.raises(ValueError, match="pick one member"):
        experiments.plot_convergence(jax.tree.map(lambda leaf: np.asarray(leaf)[None], solution))
