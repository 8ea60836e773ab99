"""Totals for each size and solver, gathered a block at a time."""

from __future__ import annotations

import collections
import dataclasses
import math
from typing import Any

import numpy as np

from jaxipm._src.experiments.rows import (
    VERDICTS,
    Rows,
    groups,
    is_generated,
    is_solved,
    largest_residual,
    take,
)
from jaxipm._src.experiments.settings import size_name

_ERROR_HEADINGS = {"x_error": "x error", "objective_error": "obj error", "residual": "residual"}


@dataclasses.dataclass
class _Totals:
    problems: int = 0
    solved: int = 0
    iterations: int = 0
    timed: int = 0
    solve_seconds: float = 0.0
    compile_seconds: float = 0.0
    worst: dict[str, float] = dataclasses.field(default_factory=dict)
    unsolved: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)

    def add(self, rows: Rows) -> None:
        solved = is_solved(rows)
        self.problems += len(solved)
        self.solved += int(solved.sum())
        self.iterations += int(rows["iterations"][solved].sum())
        self.timed += int(np.isfinite(rows["solve_time_seconds"]).sum())
        self.solve_seconds += float(np.nansum(rows["solve_time_seconds"]))
        self.compile_seconds += float(np.nansum(rows["compile_time_seconds"]))
        self.unsolved.update(rows["status"][~solved])
        errors = {**rows, "residual": largest_residual(rows)}
        optimal = rows["status"] == "optimal"
        for name in _ERROR_HEADINGS:
            claimed = errors[name][optimal]
            self.worst[name] = float(np.fmax.reduce(claimed, initial=self.worst.get(name, np.nan)))


class Summary:
    """One line for each size, method and linear solver. Model files count as one size."""

    def __init__(self) -> None:
        self._totals: dict[tuple[str, str, str], _Totals] = collections.defaultdict(_Totals)
        self._messages: dict[str, None] = {}  # A set that keeps its order.

    def add(self, rows: Rows) -> None:
        self._messages.update(dict.fromkeys(filter(None, rows["message"])))
        generated = is_generated(rows)
        keys = (rows[name] for name in ("m", "n", "method", "linear_solver"))
        for (m, n, method, linear_solver), positions in groups(*keys):
            size = size_name((m, n)) if generated else "files"
            self._totals[size, method, linear_solver].add(take(rows, positions))

    def records(self) -> list[dict[str, Any]]:
        return [
            {
                "size": size,
                "method": method,
                "linear_solver": linear_solver,
                "problems": totals.problems,
                "solved": totals.solved,
                "wrong": sum(totals.unsolved[verdict] for verdict in VERDICTS),
                "iterations": _ratio(totals.iterations, totals.solved),
                **totals.worst,
                "lps_per_second": _ratio(totals.timed, totals.solve_seconds),
                "compile_time_seconds": totals.compile_seconds,
            }
            for (size, method, linear_solver), totals in self._totals.items()
        ]

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """Headings and lines of a table, with the most telling error that is known."""
        records = self.records()
        known = (name for name in _ERROR_HEADINGS if any(r[name] >= 0 for r in records))
        error = next(known, "x_error")
        headings = ["size", "method", "solver", "solved", "iterations"]
        headings += [_ERROR_HEADINGS[error], "LPs/s", "compile"]
        return headings, [
            [
                *(record[name] for name in ("size", "method", "linear_solver")),
                f"{record['solved']}/{record['problems']}",
                _figure(record["iterations"], ".1f"),
                _figure(record[error], ".1e"),
                _figure(rate := record["lps_per_second"], ",.0f" if rate >= 100 else ".3g"),
                f"{record['compile_time_seconds']:.1f} s",
            ]
            for record in records
        ]

    def remarks(self) -> list[str]:
        """What was said of model files, and a line for each solver that left problems unsolved."""
        return [*self._messages] + [
            f"{size}, {method}/{linear_solver}: "
            + ", ".join(
                f"{count} {'wrongly ' if status in VERDICTS else ''}{status}"
                for status, count in totals.unsolved.most_common()
            )
            for (size, method, linear_solver), totals in self._totals.items()
            if totals.unsolved
        ]

    def __str__(self) -> str:
        headings, lines = self.cells()
        widths = [max(map(len, column)) for column in zip(headings, *lines, strict=True)]
        aligned = [
            "  ".join(
                cell.ljust(width) if column < 3 else cell.rjust(width)
                for column, (cell, width) in enumerate(zip(line, widths, strict=True))
            )
            for line in (headings, *lines)
        ]
        return "\n".join(aligned + self.remarks())


def _ratio(total: float, count: float) -> float:
    return total / count if count else math.nan


def _figure(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)
