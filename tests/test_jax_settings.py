"""The public API under JAX's defaults and its strict promotion rules, against closed forms.

The LP takes `total` of the cheapest of three items. Arrays of JAX meet NumPy's float64 and Python's
numbers, as they do in a user's program.
"""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from jaxipm import LP, SparseMatrix, losses
from jaxipm.cvxpy import Layer
from tests.engines import enable_x64, native_library

TRUE, PREDICTED = np.random.default_rng(0).uniform(1, 2, (2, 4, 3))
# jax_enable_x64, jax_numpy_rank_promotion and jax_numpy_dtype_promotion.
SETTINGS = {
    "defaults": (False, "allow", "standard"),
    "strict": (False, "raise", "strict"),
    "strict x64": (True, "raise", "strict"),
}

pytestmark = pytest.mark.slow_if(settings=["strict x64"])


@pytest.fixture(params=SETTINGS, autouse=True)
def settings(request):
    x64, rank, dtype = SETTINGS[request.param]
    with enable_x64(x64), jax.numpy_rank_promotion(rank), jax.numpy_dtype_promotion(dtype):
        yield request.param


@pytest.fixture(params=["native", "jax"])
def engine(request, settings):
    if request.param == "native":
        native_library()
    elif settings == "strict x64" and not request.config.getoption("thorough"):
        pytest.skip("the JAX engine always turns x64 on for itself")
    return request.param


def single(array):
    return jnp.asarray(np.float32(array))


def choose(costs, total=1.0):
    return LP(costs, A_eq=np.ones((1, 3)), b_eq=total)


def cheapest(costs):
    return np.eye(3)[costs.argmin(-1)]


def assert_near(found, expected):
    np.testing.assert_allclose(np.asarray(found), expected, atol=1e-5)


def test_solves(engine):
    lps = choose(single(TRUE))
    batch = jaxipm.solve_batch(lps, engine=engine)
    assert batch.message == "4 OPTIMAL"
    assert batch.x.dtype == jnp.result_type(float)
    assert_near(batch.x, cheapest(TRUE))
    assert_near(jaxipm.solve(lps[1], engine=engine).objective, TRUE[1].min())
    mapped = jax.vmap(lambda lp: jaxipm.solve(lp, engine=engine), (lps.in_axes,))(lps)
    assert_near(mapped.x, cheapest(TRUE))


def test_exact_gradients(engine):
    def spent(costs, total):
        solution = jaxipm.solve_batch(choose(costs, total), engine=engine)
        return solution.objective.sum() + solution.x.sum()

    by_costs, by_total = jax.grad(spent, (0, 1))(single(TRUE), 1.0)
    assert_near(by_costs, cheapest(TRUE))
    assert_near(by_total, TRUE.min(1).sum() + 4)


def test_smoothed_gradients(engine):
    """With equal costs x is 1/3, and dx/dc is −x²/μ on the plane of the constraint."""

    def first(costs, mu):
        return jaxipm.solve_batch(choose(costs), smoothing=mu, engine=engine).x[:, 0].sum()

    by_costs, by_mu = jax.grad(first, (0, 1))(single(0 * TRUE + 1), single(0.5))
    assert_near(by_costs, np.tile([-4 / 27, 2 / 27, 2 / 27], (4, 1)))
    assert_near(by_mu, 0)


def test_every_attempt_can_be_traced(engine):
    """Outside `jit` the JAX engine traces only those that it needs."""

    def program(lp, start):
        return jaxipm.solve(lp, vertex=True, warm_start=start, engine=engine).x

    lp = choose(single(TRUE[0]))
    lowered = jax.jit(program).lower(lp, jaxipm.solve(lp))
    assert lowered.out_info.dtype == jnp.result_type(float)


def test_init_and_step():
    state = jaxipm.init(choose(single(TRUE[0])))
    while not state.done:
        state, info = jaxipm.step(state)
    assert state.solution.success
    assert_near(info.x, cheapest(TRUE[0]))


def test_losses(engine):
    predicted, lp, best, q = single(PREDICTED), choose(TRUE), cheapest(TRUE), 2 * PREDICTED - TRUE
    regret = losses.regret(predicted, lp, engine=engine)
    assert_near(regret, (TRUE * (cheapest(PREDICTED) - best)).sum(1))

    def gradient(loss, *key, **options):
        return jax.grad(lambda c: loss(c, lp, *key, engine=engine, **options).sum())(predicted)

    assert_near(gradient(losses.spo_plus), 2 * (best - cheapest(q)))
    perturbed = gradient(losses.fenchel_young, jax.random.key(0), sigma=1e-4, samples=2)
    assert_near(perturbed, best - cheapest(PREDICTED))


@pytest.mark.parametrize("form", [np.asarray, SparseMatrix.of])
def test_stack(engine, form):
    def least(costs):
        two = LP(
            TRUE[1, :2], A_eq=form(np.ones((1, 2), np.float32)), b_eq=costs[0], offset=costs[1]
        )
        return jaxipm.solve_batch(jaxipm.stack([choose(costs), two]), engine=engine).objective.sum()

    expected = cheapest(TRUE[0]) + np.array([TRUE[1, :2].min(), 1, 0])
    assert_near(jax.grad(least)(single(TRUE[0])), expected)


def test_random_lp(engine):
    lps, optimum = jaxipm.random_lp(jax.random.key(0), 1, 3, batch=4)
    assert_near(jaxipm.solve_batch(lps, engine=engine).x, np.asarray(optimum.x))


@pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded"])
def test_random_lp_can_be_traced(kind):
    def draw(key):
        return jaxipm.random_lp(key, 2, 4, batch=3, kind=kind, condition=10.0)

    lps, optimum = jax.eval_shape(draw, jax.random.key(0))
    assert lps.A_eq.dtype == optimum.objective.dtype == jnp.result_type(float)


def test_the_cvxpy_layer(engine):
    x, costs, total = cp.Variable(3, nonneg=True), cp.Parameter(3), cp.Parameter(nonneg=True)
    model = cp.Problem(cp.Minimize(costs @ x + total), [cp.sum(x) == total])
    layer = Layer(model, [costs, total], [x])

    def spent(*arrays):
        (amounts,), solution = layer(*arrays, engine=engine)
        return solution.objective.sum(), amounts

    (by_costs, by_total), amounts = jax.grad(spent, (0, 1), has_aux=True)(single(TRUE), 1.0)
    assert_near([amounts, by_costs], [cheapest(TRUE)] * 2)
    assert_near(by_total, TRUE.min(1).sum() + 4)


def test_linprog(engine):
    method = "highs" if engine == "native" else "mehrotra"  # a named one runs on the JAX engine
    result = jaxipm.linprog(single(TRUE[0]), A_eq=np.ones((1, 3)), b_eq=[1], method=method)
    assert_near(result.x, cheapest(TRUE[0]))
