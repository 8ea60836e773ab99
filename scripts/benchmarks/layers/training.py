"""Training steps through the paths of a 12 × 12 grid: a linear model, a loss, and plain descent.

JAX has its default settings, so the model is in float32, as PyTorch's is.
"""

import importlib.util
import itertools
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import shortest_path
from shortest_path import Data

import jaxipm
from benchmarks.markdown import table
from benchmarks.peers import PEERS

INCIDENCE, SUPPLY = shortest_path.grid_constraints(12)
RATE = 0.01
# The name of each loss, its options, and the least throughput wanted over PIQP's.
LOSSES = {
    "SPO+": ("spo_plus", {}, 4),
    "smoothed layer": ("regret", {"smoothing": shortest_path.SMOOTHING}, 2.5),
}
MOST_FIRST_SECONDS = 2
STALL_SECONDS = 0.25
MOST_TORCH_RATIO = 1.5
HAS_TORCH = importlib.util.find_spec("torch") is not None

# Takes one step on a batch, and returns the weights.
Step = Callable[[Data], Any]


def paths_lp(costs: Any, kind: Any = jaxipm.LP) -> Any:
    return kind(costs, A_eq=INCIDENCE, b_eq=SUPPLY)


def task() -> tuple[Data, np.ndarray]:
    """Samples, and weights to start from, which least squares gives."""
    data, _ = shortest_path.generate(0, 4, paths_lp, INCIDENCE.shape[1])
    data = Data(*(np.array(part, np.float32) for part in data))
    return data, np.linalg.lstsq(data.features, data.costs)[0]


def batches(data: Data, size: int) -> Iterator[Data]:
    for start in itertools.cycle(range(0, len(data.costs) - size + 1, size)):
        yield Data(*(part[start : start + size] for part in data))


def jax_step(loss: str, weights: Any, transform: Callable[[Any], Any] = jax.jit) -> Step:
    name, options, _ = LOSSES[loss]

    def mean_loss(weights: Any, batch: Data) -> Any:
        predicted, lp = batch.features @ weights, paths_lp(batch.costs)
        return jnp.mean(getattr(jaxipm.losses, name)(predicted, lp, optimum=batch.paths, **options))

    update = transform(lambda weights, batch: weights - RATE * jax.grad(mean_loss)(weights, batch))
    weights = jnp.asarray(weights)

    def step(batch: Data) -> Any:
        nonlocal weights
        weights = update(weights, batch).block_until_ready()
        return weights

    return step


def torch_step(loss: str, start: Any) -> Step:
    import torch

    name, options, _ = LOSSES[loss]
    function, weights = getattr(jaxipm.torch, name), torch.tensor(start, requires_grad=True)

    def step(batch: Data) -> Any:
        features, costs, paths = map(torch.from_numpy, batch)
        lp = paths_lp(costs, jaxipm.torch.LP)
        function(features @ weights, lp, optimum=paths, **options).mean().backward()
        weights.data.sub_(weights.grad, alpha=RATE)
        weights.grad = None
        return weights.data

    return step


WAYS: dict[str, Callable[[str, Any], Step]] = {
    "JAX, under `jit`": jax_step,
    "JAX, eager": lambda loss, weights: jax_step(loss, weights, lambda f: f),
} | ({"PyTorch": torch_step} if HAS_TORCH else {})


def seconds(function: Callable[..., Any], *args: Any) -> float:
    started = time.perf_counter()
    function(*args)
    return time.perf_counter() - started


def course(loss: str, way: str, data: Data, weights: Any, steps: int) -> list[float]:
    """The times of the first step, of the first with a new batch length, and of later ones."""
    step, full = WAYS[way](loss, weights), batches(data, 64)
    order = [next(full), next(batches(data, 40)), *itertools.islice(full, steps)]
    return [seconds(step, batch) for batch in order]


def courses(data: Data, weights: Any, steps: int) -> Iterator[tuple[str, str, list[float]]]:
    for loss in LOSSES:
        # The step under `jit` comes first, in a process that has compiled nothing yet.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            for way in WAYS:
                yield loss, way, pool.submit(course, loss, way, data, weights, steps).result()


def first_steps(steps: int) -> tuple[str, list[str]]:
    rows, misses = [], []
    for loss, way, (first, other, *later) in courses(*task(), steps):
        middle, slowest = (f"{1e3 * figure(later):.1f}" for figure in (np.median, max))
        rows.append([loss, way, f"{first:.2f}", f"{other:.2f}", middle, slowest])
        if WAYS[way] is jax_step and (wait := max(first, other)) > MOST_FIRST_SECONDS:
            misses.append(f"{loss}: a first step took {wait:.1f} s, over {MOST_FIRST_SECONDS} s")
        if max(later) > STALL_SECONDS:
            misses.append(f"{loss}, {way}: a later step stalled for {max(later):.2f} s")
    head = [
        "loss",
        "from",
        "first step, s",
        "new batch length, s",
        "later steps, ms",
        "slowest, ms",
    ]
    return f"A batch of 64 paths on a 12 × 12 grid, {steps} steps\n\n{table(head, rows)}", misses


def race(loss: str, size: int, data: Data, weights: Any, steps: int) -> np.ndarray:
    """Median µs for each LP of PIQP, JAX and PyTorch, taking turns. NaN where one is absent."""
    ours = [make(loss, weights) for make in (jax_step, torch_step)[: 1 + HAS_TORCH]]
    has_piqp, times = importlib.util.find_spec("piqp"), np.full((steps + 1, 3), np.nan)
    for row, batch in zip(times, batches(data, size), strict=False):
        if has_piqp:
            job = PEERS["piqp-sparse"].prepare(paths_lp(batch.costs.astype(float)), "")
            row[0] = seconds(job.run)
        for column, step in enumerate(ours, 1):
            step(batch)  # brings its code and data back into the cache, as in a training loop
            row[column] = seconds(step, batch)
    return 1e6 * np.median(times[1:], axis=0) / size


def throughput(steps: int) -> tuple[str, list[str]]:
    rows, misses, given = [], [], task()
    for (loss, (*_, target)), size in itertools.product(LOSSES.items(), (32, 64)):
        piqp, ours, torch = race(loss, size, *given, steps)
        cells = f"{piqp:.0f}", f"{ours:.0f}", f"{piqp / ours:.1f}×", f"{torch:.0f}"
        cells = [*cells, f"{torch / ours:.2f}×"]
        rows.append([loss, str(size), *("not installed" if "nan" in c else c for c in cells)])
        if piqp / ours < target:
            misses.append(f"{loss}, {size}: {piqp / ours:.2f}× PIQP, for a target of {target}×")
        if torch / ours > MOST_TORCH_RATIO:
            misses.append(
                f"{loss}, {size}: PyTorch takes {torch / ours:.2f}× as long as JAX, "
                f"over {MOST_TORCH_RATIO}×"
            )
    head = ["loss", "batch", "PIQP, forward only", "JAX step", "throughput over PIQP"]
    body = table([*head, "PyTorch step", "time over JAX"], rows)
    return f"Paths on a 12 × 12 grid, in µs for each LP\n\n{body}", misses
