"""The losses, on the choice of one item in four, where every optimum is an `argmin`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from jaxipm import LP, losses

TRUE, PREDICTED = np.random.default_rng(0).normal(size=(2, 5, 4))
KEY = jax.random.key(0)
senses = pytest.mark.parametrize("sense", [1, -1], ids=["minimise", "maximise"])


def choice(c, sense=1, total=1.0):
    return LP(c, A_eq=np.ones((1, 4)), b_eq=total, offset=3.0, maximize=sense < 0)


def best(c, sense=1):
    return np.eye(4)[np.argmin(sense * c, axis=-1)]


def fenchel_young(predicted, lp, **options):
    return losses.fenchel_young(predicted, lp, KEY, **options)


def with_gradient(loss, predicted, lp, **options):
    values, pull_back = jax.vjp(lambda c: loss(c, lp, **options), predicted)
    return values, pull_back(jnp.ones_like(values))[0]


@senses
def test_regret(sense):
    values, gradient = with_gradient(losses.regret, PREDICTED, choice(TRUE, sense))
    expected = sense * (TRUE * (best(PREDICTED, sense) - best(TRUE, sense))).sum(1)
    assert expected.max() > 0.1
    np.testing.assert_allclose(values, expected, atol=1e-9)
    assert not gradient.any()


def test_smoothed_regret_is_measured_from_the_exact_optimum():
    values, gradient = with_gradient(losses.regret, 0 * PREDICTED, choice(TRUE), smoothing=0.5)
    # With no costs the point is x = 1/4, where dx/dc is −x²/μ on the plane of the constraint.
    np.testing.assert_allclose(values, TRUE.mean(1) - TRUE.min(1), atol=1e-9)
    np.testing.assert_allclose(gradient, -(TRUE - TRUE.mean(1, keepdims=True)) / 8, atol=1e-9)


@senses
def test_spo_plus(sense):
    values, gradient = with_gradient(losses.spo_plus, PREDICTED, choice(TRUE, sense))
    # The definition of Elmachtoub and Grigas, for the equivalent minimisation.
    c, predicted, x = sense * TRUE, sense * PREDICTED, best(TRUE, sense)
    expected = (c - 2 * predicted).max(1) + 2 * (predicted * x).sum(1) - c.min(1)
    np.testing.assert_allclose(values, expected, atol=1e-9)
    np.testing.assert_allclose(gradient, 2 * sense * (x - best(2 * predicted - c)), atol=1e-9)


@senses
def test_fenchel_young(sense):
    lp = choice(TRUE, sense)
    values, gradient = with_gradient(fenchel_young, PREDICTED, lp, sigma=0.7, samples=1000)
    perturbed = PREDICTED + 0.7 * np.random.default_rng(1).normal(size=(40_000, 5, 4))
    differences = sense * (best(TRUE, sense) - best(perturbed, sense))
    # Four standard errors of 1,000 samples.
    np.testing.assert_allclose(gradient, differences.mean(0), atol=0.065)
    np.testing.assert_allclose(values, (perturbed * differences).sum(2).mean(0), atol=0.13)
    counts = 1000 * gradient
    np.testing.assert_allclose(counts, np.round(counts), atol=1e-6)


@pytest.mark.parametrize("loss", [losses.regret, losses.spo_plus, fenchel_young])
def test_a_given_optimum_is_used(loss):
    lp = choice(TRUE)
    expected = loss(PREDICTED, lp)
    for optimum in (jaxipm.solve_batch(lp), best(TRUE)):
        np.testing.assert_allclose(loss(PREDICTED, lp, optimum=optimum), expected, atol=1e-9)
    assert not np.allclose(loss(PREDICTED, lp, optimum=best(-TRUE)), expected)


@pytest.mark.parametrize("loss", [losses.regret, losses.spo_plus, fenchel_young])
def test_a_failed_member_is_nan_with_a_zero_gradient(loss):
    true, predicted, total = TRUE.copy(), PREDICTED.copy(), np.ones((5, 1))
    true[1, 0], predicted[2, 0], total[3] = np.nan, np.nan, -1

    def summed(predicted, shared):
        values = loss(predicted, choice(true, total=shared * total))
        return values.sum(), values

    (gradient, by_shared), values = jax.grad(summed, (0, 1), has_aux=True)(predicted, 1.0)
    assert list(np.isnan(values)) == [False, True, True, True, False]
    assert np.isfinite(gradient).all() and not gradient[1:4].any()
    # Each loss is proportional to the total.
    assert by_shared == pytest.approx(np.nansum(values))


def test_a_single_problem_gives_a_scalar(x64):
    value = losses.spo_plus(PREDICTED[0], choice(TRUE[0]))
    costs = 2 * PREDICTED[0] - TRUE[0]
    assert value.shape == ()
    assert value == pytest.approx(costs @ best(TRUE[0]) - costs.min(), abs=1e-6)


def test_bad_arguments_are_named():
    lp = choice(TRUE)
    with pytest.raises(ValueError, match=r"predicted_c has shape \(5, 3\)"):
        losses.regret(PREDICTED[:, :3], lp)
    with pytest.raises(ValueError, match=r"optimum has shape \(2, 4\)"):
        losses.spo_plus(PREDICTED, lp, optimum=TRUE[:2])
    with pytest.raises(TypeError, match=r"expected a jaxipm\.LP"):
        losses.spo_plus(lp, PREDICTED)
    with pytest.raises(ValueError, match="samples"):
        fenchel_young(PREDICTED, lp, samples=0)
    with pytest.raises(ValueError, match="sigma"):
        fenchel_young(PREDICTED, lp, sigma=-1)


@pytest.mark.parametrize("batched", ["prediction", "truth"])
@pytest.mark.parametrize(
    ("loss", "options"),
    [
        (losses.regret, {}),
        (losses.regret, {"smoothing": 0.5}),
        (losses.spo_plus, {}),
        (fenchel_young, {}),
    ],
)
def test_strict_rank_promotion_changes_nothing(loss, options, batched):
    predicted, true = (PREDICTED, TRUE[0]) if batched == "prediction" else (PREDICTED[0], TRUE)
    arguments = loss, jnp.asarray(predicted), choice(jnp.asarray(true))
    with jax.numpy_rank_promotion("raise"):
        strict = with_gradient(*arguments, **options)
    assert strict[0].shape == (5,)
    for found, usual in zip(strict, with_gradient(*arguments, **options), strict=True):
        np.testing.assert_array_equal(found, usual)
