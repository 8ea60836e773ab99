"""Sweeps from Python, and their summary."""

import collections
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxipm._src.experiments import store
from jaxipm._src.experiments.rows import (
    COLUMNS,
    VERDICTS,
    Rows,
    errors,
    groups,
    is_solved,
    make_rows,
)
from jaxipm._src.experiments.runner import run_sweep
from jaxipm._src.experiments.settings import Settings, Size, size_name
from jaxipm._src.text import aligned, figure, printable

_ERROR_HEADINGS = {"x_error": "x error", "objective_error": "obj error", "residual": "residual"}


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
        return Summary(self).records()

    def __repr__(self) -> str:
        summary = Summary(self)
        return "\n".join([*aligned(summary.table(), 3), *map(printable, summary.remarks())])


def sweep(
    sizes: str | Iterable[str | Size] | None = None,
    *,
    count: int | None = None,
    seed: int | None = None,
    kind: str | None = None,
    degeneracy: float | None = None,
    dual_degeneracy: float | None = None,
    condition: float | None = None,
    models: str | os.PathLike[str] | None = None,
    methods: str | Iterable[str] = "auto",
    linear_solvers: str | Iterable[str] = "auto",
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
    given = {name: value for name, value in locals().items() if name not in ("out", "progress")}
    parts: list[Rows] = []
    run_sweep(Settings.checked(**given), out, parts.append, progress)
    return _results(parts)


def load(folder: str | os.PathLike[str]) -> Results:
    """Reads the rows that a sweep has stored so far, and changes nothing.

    Raises:
        FileNotFoundError: The folder holds no sweep.
        ValueError: Its files are damaged, or in the format of a later release.
    """
    folder = Path(folder).expanduser()
    settings, _ = store.read_settings(folder)
    return _results(store.stored_rows(folder, store.nothing_stored(settings)))


def _results(parts: Iterable[Rows]) -> Results:
    parts = [make_rows(0), *parts]
    return Results({name: np.concatenate([part[name] for part in parts]) for name in COLUMNS})


class Summary:
    """Totals for each size and solver, gathered a block at a time. Model files are one size."""

    def __init__(self, results: Results | None = None) -> None:
        self._sums: dict[tuple[str, ...], Any] = collections.defaultdict(collections.Counter)
        self._unsolved: dict[tuple[str, ...], Any] = collections.defaultdict(collections.Counter)
        self._messages: dict[str, None] = {}  # A set that keeps its order.
        if results:
            self.add(make_rows(len(results["index"]), **results))

    def add(self, block: Rows) -> None:
        self._messages.update(dict.fromkeys(filter(None, block["message"])))
        for (m, n, *solver), rows in groups(block, "m", "n", "method", "linear_solver").items():
            key = size_name((m, n) if rows["expected_status"][0] else None), *solver
            sums, solved, seconds = self._sums[key], is_solved(rows), rows["solve_time_seconds"]
            sums.update(problems=len(rows), solved=int(solved.sum()))
            sums.update(timed=int(np.isfinite(seconds).sum()), seconds=float(np.nansum(seconds)))
            sums["iterations"] += int(rows["iterations"][solved].sum())
            sums["compile"] += float(np.nansum(rows["compile_time_seconds"]))
            for name, error in errors(rows).items():
                sums[name] = float(np.fmax.reduce(error, initial=sums.get(name, math.nan)))
            self._unsolved[key].update(rows["status"][~solved])

    def records(self) -> list[dict[str, Any]]:
        return [
            dict(zip(("size", "method", "linear_solver"), key, strict=True))
            | {"problems": sums["problems"], "solved": sums["solved"]}
            | {"wrong": sum(self._unsolved[key][verdict] for verdict in VERDICTS)}
            | {"iterations": sums["iterations"] / (sums["solved"] or math.nan)}
            | {name: sums[name] for name in _ERROR_HEADINGS}
            | {"lps_per_second": sums["timed"] / (sums["seconds"] or math.nan)}
            | {"compile_time_seconds": sums["compile"]}
            for key, sums in self._sums.items()
        ]

    def table(self) -> list[list[str]]:
        """Headings and lines, with the most telling error that is known."""
        records = self.records()
        known = (name for name in _ERROR_HEADINGS if any(line[name] >= 0 for line in records))
        error = next(known, "x_error")
        table = [["size", "method", "solver", "solved", "iterations"]]
        table[0] += [_ERROR_HEADINGS[error], "LPs/s", "compile"]
        for key, line in zip(self._sums, records, strict=True):
            rate, solved = line["lps_per_second"], f"{line['solved']}/{line['problems']}"
            cells = [*key, solved, figure(line["iterations"], ".1f"), figure(line[error], ".1e")]
            cells.append(figure(rate, ",.0f" if rate >= 100 else ".3g"))
            table.append([*cells, f"{line['compile_time_seconds']:.1f} s"])
        return table

    def remarks(self) -> list[str]:
        """What was said of model files, and a line for each solver that left problems unsolved."""
        remarks = list(self._messages)
        for (size, method, linear_solver), unsolved in self._unsolved.items():
            counts = [
                f"{count} {'wrongly ' if status in VERDICTS else ''}{status}"
                for status, count in unsolved.most_common()
            ]
            if counts:
                remarks.append(f"{size}, {method}/{linear_solver}: {', '.join(counts)}")
        return remarks
