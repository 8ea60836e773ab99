"""Learn the costs of shortest paths, on the benchmark of Elmachtoub and Grigas as PyEPO sets it.

A linear model predicts the 40 arc costs of a 5 × 5 grid from 5 features. The table gives its test
regret: the summed excess true cost of its paths, over the summed optimum.

    python scripts/shortest_path.py [--seeds 10] [--degrees 1 2 4 6] [--epochs 10]
"""

import argparse
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

import jaxipm
from jaxipm import losses

SIDE = 5
FEATURES = 5
SAMPLES = 1000
BATCH = 50
LEARNING_RATE = 0.03
SIGMA = 0.5
SMOOTHING = 0.1


class Data(NamedTuple):
    """Samples along the first axis."""

    features: Any  # ending in a 1, for the bias
    costs: Any
    paths: Any  # the shortest, under the true costs


def grid_constraints(side: int) -> tuple[np.ndarray, np.ndarray]:
    """One unit of flow from corner to corner, along arcs that lead right or down."""
    nodes = np.arange(side * side).reshape(side, side)
    tails = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    heads = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    identity = np.eye(side * side)
    return identity[:, tails] - identity[:, heads], identity[0] - identity[-1]


INCIDENCE, SUPPLY = grid_constraints(SIDE)
ARCS = INCIDENCE.shape[1]


def paths_lp(costs: Any) -> jaxipm.LP:
    return jaxipm.LP(costs, A_eq=INCIDENCE, b_eq=SUPPLY)


def generate(
    seed: int, degree: int, paths_lp: Callable[[Any], jaxipm.LP] = paths_lp, arcs: int = ARCS
) -> tuple[Data, Data]:
    """A training set and a test set. The higher the degree, the less linear the true costs."""
    random = np.random.default_rng(seed)
    B = random.binomial(1, 0.5, (arcs, FEATURES))

    def draw() -> Data:
        z = random.standard_normal((SAMPLES, FEATURES))
        costs = ((z @ B.T / np.sqrt(FEATURES) + 3) ** degree + 1) / 3.5**degree
        costs *= random.uniform(0.5, 1.5, costs.shape)
        solution = jaxipm.solve_batch(paths_lp(costs))
        if not solution.success.all():
            raise RuntimeError(f"some true paths were not found: {solution.message}")
        return Data(np.column_stack([z, np.ones(SAMPLES)]), costs, solution.x)

    return draw(), draw()


def spo_plus(predicted: Array, batch: Data, key: Array) -> Array:
    return losses.spo_plus(predicted, paths_lp(batch.costs), optimum=batch.paths)


def fenchel_young(predicted: Array, batch: Data, key: Array) -> Array:
    lp = paths_lp(batch.costs)
    return losses.fenchel_young(predicted, lp, key, sigma=SIGMA, samples=1, optimum=batch.paths)


def smoothed_layer(predicted: Array, batch: Data, key: Array) -> Array:
    lp = paths_lp(batch.costs)
    return losses.regret(predicted, lp, optimum=batch.paths, smoothing=SMOOTHING)


Loss = Callable[[Array, Data, Array], Array]
LOSSES: dict[str, Loss] = {
    "SPO+": spo_plus,
    "Fenchel-Young": fenchel_young,
    "smoothed layer": smoothed_layer,
}


def optimiser(epochs: int) -> optax.GradientTransformation:
    return optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, epochs * SAMPLES // BATCH))


@functools.partial(jax.jit, static_argnums=(0, 1))
def run_epoch(loss: Loss, epochs: int, model: Any, data: Data, key: Array) -> Any:
    """One pass over the data, as one compiled call. `model` is the weights and Adam's state."""

    def update(model: Any, drawn: tuple[Array, Array]) -> tuple[Any, None]:
        (weights, state), (members, noise) = model, drawn
        batch = jax.tree.map(lambda leaf: leaf[members], data)
        gradient = jax.grad(lambda w: jnp.nanmean(loss(batch.features @ w, batch, noise)))(weights)
        updates, state = optimiser(epochs).update(gradient, state)
        return (optax.apply_updates(weights, updates), state), None

    order_key, noise_key = jax.random.split(key)
    batches = jax.random.permutation(order_key, SAMPLES).reshape(-1, BATCH)
    return jax.lax.scan(update, model, (batches, jax.random.split(noise_key, len(batches))))[0]


def train(loss: Loss, data: Data, seed: int, epochs: int) -> Array:
    weights = jnp.zeros((FEATURES + 1, ARCS))
    model = weights, optimiser(epochs).init(weights)
    for key in jax.random.split(jax.random.key(seed), epochs):
        model = run_epoch(loss, epochs, model, data, key)
    return model[0]


def percent_regret(weights: Any, data: Data) -> float:
    predicted = data.features @ np.asarray(weights)
    excess = losses.regret(predicted, paths_lp(data.costs), optimum=data.paths)
    return float(100 * excess.sum() / (data.costs * data.paths).sum())


def compare(seed: int, degree: int, epochs: int) -> list[float]:
    """The test regret of least squares, and then of each loss."""
    training, test = generate(seed, degree)
    fitted = [np.linalg.lstsq(training.features, training.costs)[0]]
    fitted += [train(loss, training, seed, epochs) for loss in LOSSES.values()]
    return [percent_regret(weights, test) for weights in fitted]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--degrees", type=int, nargs="+", default=[1, 2, 4, 6])
    parser.add_argument("--epochs", type=int, default=10)
    arguments = parser.parse_args()
    if min(arguments.seeds, arguments.epochs, *arguments.degrees) < 1:
        parser.error("--seeds, --degrees and --epochs must be at least 1")

    print(f"Test regret in %: the mean ± standard deviation over {arguments.seeds} seeds\n")
    print("| degree | least squares |", " | ".join(LOSSES), "|")
    print("| --- " * (len(LOSSES) + 2) + "|")
    for degree in arguments.degrees:
        runs = [compare(seed, degree, arguments.epochs) for seed in range(arguments.seeds)]
        cells = (f"{column.mean():.1f} ± {column.std():.1f}" for column in np.transpose(runs))
        print(f"| {degree} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
