"""Derivatives against central differences, in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import null_space

import jaxipm
from jaxipm import LP, Status
from jaxipm._src.ipm.control import run_if
from jaxipm._src.problem import RANKS
from tests.compiling import as_for_users
from tests.derivatives.support import (
    assert_close,
    central_difference,
    general_lp,
    inner,
    outputs,
    random_like,
    transport_rows,
)
from tests.problems import stack

SHAPES = {"wide": (2, 3, 7, False), "tall": (1, 9, 4, True)}


def layer(**options):
    return lambda lp: outputs(jaxipm.solve(lp, **options))


def assert_both_modes_match(function, point, directions):
    value, pull_back = jax.vjp(function, point)
    weights = random_like(value, 1)
    (gradient,) = pull_back(weights)
    for direction in directions:
        expected = central_difference(function, point, direction)
        assert_close(jax.jvp(function, (point,), (direction,))[1], expected)
        assert_close(inner(gradient, direction), inner(weights, expected))


def along(name, direction):
    """The part of a direction that moves one field."""
    return jax.tree.map(np.zeros_like, direction).replace(**{name: getattr(direction, name)})


@pytest.mark.parametrize("smoothing", [0.0, 1e-3, 1.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_output_by_every_array(shape, smoothing):
    for seed in range(3):
        lp = general_lp(seed, *SHAPES[shape])
        assert jaxipm.solve(lp, smoothing=smoothing).success
        directions = [along(name, random_like(lp, seed + 10)) for name in RANKS]
        assert_both_modes_match(layer(smoothing=smoothing), lp, directions)


@pytest.mark.parametrize("smoothing", [0.0, 0.1])
@pytest.mark.slow_if(smoothing=[0.1])
def test_a_named_method(smoothing):
    lp = general_lp(0)
    direction = random_like(lp, 10)
    expected = central_difference(layer(smoothing=smoothing), lp, direction)
    named = layer(smoothing=smoothing, method="mehrotra")
    assert_close(jax.jvp(named, (lp,), (direction,))[1], expected)


def test_by_the_smoothing():
    lp = general_lp(0)
    assert_both_modes_match(lambda mu: layer(smoothing=mu)(lp), 0.05, [1.0])


@pytest.mark.parametrize("smoothing", [0.0, 0.1])
def test_second_order(smoothing):
    lp = general_lp(1)
    function, direction = layer(smoothing=smoothing), random_like(lp, 10)
    weights = random_like(function(lp), 11)

    def loss(lp):
        return sum(jnp.vdot(weights[name], value) for name, value in function(lp).items())

    assert_both_modes_match(jax.grad(loss), lp, [direction])


@pytest.mark.parametrize("smoothing", [0.0, 0.1])
def test_fixed_variables_and_equal_sides_along_feasible_directions(smoothing):
    lp = general_lp(2)
    x, direction = np.asarray(jaxipm.solve(lp, smoothing=1.0).x), random_like(lp, 10)
    lp.lower[4] = lp.upper[4] = x[4]
    lp.b_lb[1] = lp.b_ub[1] = lp.A_ub[1] @ x
    direction.lower[4], direction.b_lb[1] = direction.upper[4], direction.b_ub[1]
    assert_both_modes_match(layer(smoothing=smoothing), lp, [direction])


def transport(smoothing):
    def plan(data):
        costs, logits = data
        b = jax.nn.softmax(logits).ravel()
        solution = jaxipm.solve(LP(costs, A_eq=transport_rows(4), b_eq=b), smoothing=smoothing)
        return solution.x, solution.objective, solution.z

    return plan


@pytest.mark.parametrize(
    ("smoothing", "degenerate"), [(0.0, False), (0.01, False), (0.01, True), (1e-4, True)]
)
def test_dependent_rows(smoothing, degenerate):
    costs, logits = random_like((np.zeros(16), np.zeros((2, 4))), 0)
    point = (np.round(costs), 0 * logits) if degenerate else (costs, logits)
    # The smoothed plan bends within a distance of about μ.
    direction = jax.tree.map(lambda leaf: leaf * (100 * smoothing or 1), random_like(point, 1))
    assert_both_modes_match(transport(smoothing), point, [direction])


def test_a_matrix_whose_zeros_the_solver_uses():
    A, (costs, weights) = transport_rows(12), random_like((np.zeros(144), np.zeros(144)), 0)

    def plan(costs):
        return jaxipm.solve(LP(costs, A_eq=A, b_eq=np.ones(24)), smoothing=0.01).x

    x, pull_back = jax.vjp(plan, costs)
    # In units of x, dx/dc is −1/μ times the projection on the null space of the rows.
    basis = x[:, None] * null_space(A * np.asarray(x))
    assert_close(pull_back(weights)[0], -basis @ (weights @ basis) / 0.01, 1e-8)


def test_a_degenerate_optimum_leaves_out_redundant_rows():
    A, b, costs = transport_rows(4), np.ones(8), random_like(np.zeros(16), 0)

    def plan(b):
        return jaxipm.solve(LP(costs, A_eq=A, b_eq=b)).x

    # An assignment has four arcs. Each follows its row's sum, and the column sums come later.
    expected = np.asarray(plan(b))[:, None] * A.T * (np.arange(8) < 4)
    assert_close(jax.jacfwd(plan)(b), expected, 1e-12)
    assert_close(jax.jacrev(plan)(b), expected, 1e-12)


@pytest.mark.parametrize("smoothing", [0.0, np.array([0.1, 0.1, 0.1, 0.1, 0.1, 0.0])])
def test_failed_members_add_nothing_to_a_shared_array(smoothing):
    lp = general_lp(0)
    members = stack([lp] * 6)
    members.c[5] *= -1
    members.A_ub[1, 0, 0], members.c[2, 1], members.b_eq[3] = np.nan, np.inf, 1e3
    members.lower[4], members.upper[4] = -np.inf, np.inf
    names = ("A_eq", "b_ub", "b_lb", "offset")
    batch = members.replace(**{name: getattr(lp, name) for name in names})

    def loss(lp, smoothing, solve):
        solution = solve(lp, smoothing=smoothing)
        return sum((value**2).sum() for value in outputs(solution).values()), solution.status

    gradient, status = jax.grad(loss, has_aux=True)(batch, smoothing, jaxipm.solve_batch)
    invalid = Status.INVALID_INPUT
    assert list(status) == [0, invalid, invalid, Status.INFEASIBLE, Status.UNBOUNDED, 0]
    mus = np.broadcast_to(smoothing, 6)
    first, last = (jax.grad(loss, has_aux=True)(batch[i], mus[i], jaxipm.solve)[0] for i in (0, 5))
    for name in RANKS:
        a, b = getattr(first, name), getattr(last, name)
        expected = a + b if name in names else np.stack([a, *[0 * a] * 4, b])
        assert_close(getattr(gradient, name), expected, 1e-8)


def test_a_batch_of_several_chunks_sums_over_a_shared_matrix():
    lp = general_lp(0)
    costs = random_like(np.zeros((131, 7)), 0)

    def total(A_eq):
        return jaxipm.solve_batch(lp.replace(c=costs, A_eq=A_eq), smoothing=0.1).x

    assert_both_modes_match(total, lp.A_eq, [random_like(lp.A_eq, 1)])
    jaxpr = str(jax.make_jaxpr(jax.grad(lambda A_eq: total(A_eq).sum()))(lp.A_eq))
    assert "[131,7]" in jaxpr
    assert "[131,2,7]" not in jaxpr and "[131,7,2]" not in jaxpr


def test_the_gradient_of_the_objective_solves_nothing():
    def traced(field):
        return str(jax.make_jaxpr(jax.grad(lambda lp: layer()(lp)[field].sum()))(general_lp(0)))

    assert "linear_solve" in traced("x")
    assert "linear_solve" not in traced("objective")


def test_a_fallback_that_no_member_needs_stays_behind_its_condition():
    def fallback(needed, matrix):
        return run_if(needed, lambda: jax.lax.linalg.lu(2 * matrix)[0])

    arguments = np.array([False, True]), np.ones((2, 1, 1))
    with as_for_users():
        compiled = jax.jit(jax.vmap(fallback)).lower(*arguments).compile()
    assert compiled(*arguments).ravel().tolist() == [0, 2]
    branches, main = compiled.as_text().split("\nENTRY")
    assert "getrf" in branches and "getrf" not in main.split("\n}")[0]
