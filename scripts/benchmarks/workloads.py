"""The rows of the race. `draw("battery168")` gives the problems of one."""

import dataclasses
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import MODELS, problems
from jaxipm import LP


@dataclasses.dataclass(frozen=True)
class Workload:
    """A kind of work.

    Attributes:
        title: Its name in the report.
        make: Makes the batch, given the path of `model` if there is one.
        target: The least throughput wanted, over that of the fastest accurate peer.
        single: Whether jaxipm gets the problems one at a time.
        pilot: A smaller workload of a like kind, from which to estimate a peer's time.
        scale: How many times the pilot's rows and columns this one has.
        model: The name of a model file that it needs.
    """

    title: str
    make: Callable[..., LP]
    target: float | None = None
    single: bool = False
    pilot: str | None = None
    scale: float = 1
    model: str | None = None


def _single(m: int, n: int, count: int, pilot: str, scale: float) -> Workload:
    make = partial(problems.generated, m, n, count)
    return Workload(f"single, {m}×{n}", make, 4, single=True, pilot=pilot, scale=scale)


def _paths(k: int, count: int, diagonal: bool = False) -> Workload:
    title = f"paths, {k}×{k} grid{' with diagonals' * diagonal}"
    return Workload(title, partial(problems.grid_path, k, count, diagonal), 8)


def _flux(percent: float) -> Workload:
    make = partial(problems.flux_variability, share=percent / 100)
    return Workload(f"flux variability, {percent:g}% growth", make, model="e_coli_core.mps.gz")


WORKLOADS = {
    "10x20": Workload("planted, 10×20", partial(problems.planted, 10, 20, 10_000), 8),
    "32x64": Workload("planted, 32×64", partial(problems.planted, 32, 64, 10_000), 6),
    "32x64-shared": Workload(
        "planted, 32×64, one matrix", partial(problems.planted, 32, 64, 10_000, shared=True), 6
    ),
    "100x200": Workload("planted, 100×200", partial(problems.planted, 100, 200, 500), 5),
    "500x1000": _single(500, 1000, 3, pilot="100x200", scale=5),
    "2000x4000": _single(2000, 4000, 1, pilot="500x1000", scale=4),
    "general": Workload("general form, 45×30", problems.general, 3.5),
    "tall": Workload("tall, 200×5", problems.tall, 1.2),
    "knapsack": Workload("knapsack, 100 items", problems.knapsack, 8),
    "dea": Workload("DEA, 500 units", problems.dea, 4),
    "grid5": _paths(5, 10_000),
    "grid5-diagonal": _paths(5, 1000, diagonal=True),
    "grid12": _paths(12, 70),
    "grid12-diagonal": _paths(12, 70, diagonal=True),
    "battery24": Workload("battery, 24 hours", problems.battery, 8),
    "battery168": Workload("battery, 168 hours", partial(problems.battery, 168), 4.5),
    "dispatch": Workload("dispatch, 24 hours", problems.dispatch, 3),
    "recourse": Workload("recourse, 10×20", problems.recourse, 3.5),
    "transport": Workload("transport, 30×60", problems.transport, 4),
    "cvar": Workload("CVaR frontier", problems.cvar),
    "quantile": Workload("quantile regression", problems.quantile),
    "flux90": _flux(90),
    "flux99.99": _flux(99.99),
}


def draw(name: str, models: Path = MODELS) -> LP:
    """The batch of a workload. Raises `FileNotFoundError` if its model is not in `models`."""
    workload = WORKLOADS[name]
    if workload.model is None:
        return workload.make()
    if not (models / workload.model).is_file():
        raise FileNotFoundError(f"there is no {workload.model} in the folder of --models")
    return workload.make(models / workload.model)
