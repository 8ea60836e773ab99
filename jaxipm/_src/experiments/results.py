"""Sweeps from Python: run one, or open one that is stored."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from jaxipm._src.experiments.ledger import Ledger
from jaxipm._src.experiments.rows import Rows, concatenate
from jaxipm._src.experiments.runner import run_sweep
from jaxipm._src.experiments.settings import Names, Settings, Sizes
from jaxipm._src.experiments.store import Store
from jaxipm._src.experiments.summary import Summary


class Results(dict[str, np.ndarray]):
    """The rows of a sweep, as a dictionary from each column of `results.csv` to a NumPy array.

    `pandas.DataFrame(results)` gives a data frame, and `print(results)` the summary as a table.
    """

    def summary(self) -> list[dict[str, Any]]:
        """One dictionary for each size, method and linear solver.

        The keys are `size`, `method`, `linear_solver`; the counts `problems`, `solved` and `wrong`
        (a verdict other than the planted one); the mean `iterations` of the solved problems; the
        worst `x_error`, `objective_error` and `residual` of the optimal ones; `lps_per_second`,
        and `compile_time_seconds`. A figure that is not known is NaN.
        """
        return self._summary().records()

    def __repr__(self) -> str:
        return str(self._summary())

    def _summary(self) -> Summary:
        summary = Summary()
        summary.add(self)
        return summary


def sweep(
    sizes: Sizes | None = None,
    *,
    count: int | None = None,
    seed: int | None = None,
    kind: str | None = None,
    degeneracy: float | None = None,
    dual_degeneracy: float | None = None,
    condition: float | None = None,
    models: str | os.PathLike[str] | None = None,
    methods: Names = "auto",
    linear_solvers: Names = "auto",
    start: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Results:
    """Runs every problem through every method and linear solver, in float64.

    Args:
        sizes: Sizes to generate, as `"10x20,32x64"` (the default) or `[(10, 20), (32, 64)]`.
        count: Problems of each size; 1000 by default.
        seed: With its size and index, this fixes a problem; 0 by default.
        kind: As for `random_lp`.
        degeneracy: As for `random_lp`.
        dual_degeneracy: As for `random_lp`.
        condition: As for `random_lp`.
        models: A folder of MPS and LP files, to run instead of generated problems.
        methods: A list of names, or one string with commas.
        linear_solvers: Likewise.
        start: As for `solve`.
        tol: As for `solve`.
        max_iter: As for `solve`.
        out: A folder for `settings.json` and `results.csv`. If it holds part of the same sweep,
            only the missing rows are computed.
        progress: Whether to show a progress bar in a terminal or a notebook.

    Returns:
        One row for each problem, method and linear solver.

    Raises:
        ValueError: A setting is wrong, or `out` holds a different or a damaged sweep.
        OSError: Another sweep is writing to `out`, or a file of yours is in the way.
    """
    settings = Settings.checked(
        sizes=sizes,
        count=count,
        seed=seed,
        kind=kind,
        degeneracy=degeneracy,
        dual_degeneracy=dual_degeneracy,
        condition=condition,
        models=models,
        methods=methods,
        linear_solvers=linear_solvers,
        start=start,
        tol=tol,
        max_iter=max_iter,
    )
    parts: list[Rows] = []
    run_sweep(settings, out, parts.append, progress=progress)
    return Results(concatenate(parts))


def load(folder: str | os.PathLike[str]) -> Results:
    """Reads the rows that a sweep has stored so far, and changes nothing.

    Raises:
        FileNotFoundError: The folder holds no sweep.
        ValueError: Its files are damaged, or in the format of a later release.
    """
    store = Store(folder)
    return Results(concatenate(store.rows(Ledger(store.settings()))))
