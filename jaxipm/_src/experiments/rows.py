"""The rows of a sweep, held as one NumPy array for each column."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxipm._src.solution import Status

Rows = dict[str, np.ndarray]

COLUMNS: dict[str, type] = {
    "problem": str,
    "m": int,
    "n": int,
    "index": int,
    "method": str,
    "linear_solver": str,
    "status": str,
    "expected_status": str,
    "iterations": int,
    "objective": float,
    "expected_objective": float,
    "objective_error": float,
    "x_error": float,
    "primal_residual": float,
    "dual_residual": float,
    "gap": float,
    "solve_time_seconds": float,
    "compile_time_seconds": float,
    "message": str,
}
VERDICTS = ("optimal", "infeasible", "unbounded")
# The status of a model file that could not be read, or did not fit in memory.
ERROR = "error"
STATUS_NAMES = np.array([status.name.lower() for status in sorted(Status)], dtype=object)

_BLANK = {str: "", int: 0, float: np.nan}


def make_rows(count: int, /, **values: Any) -> Rows:
    """`count` rows. Scalars are repeated, and a column that is left out is blank."""
    rows = {}
    for name, kind in COLUMNS.items():
        column: np.ndarray = np.empty(count, dtype=object if kind is str else kind)
        column[:] = values.get(name, _BLANK[kind])
        if kind is float:
            # A spreadsheet takes -inf for a formula, and the status says as much.
            column[np.isinf(column)] = np.nan
        rows[name] = column
    return rows


def take(rows: Rows, which: Any) -> Rows:
    return {name: column[which] for name, column in rows.items()}


def concatenate(parts: Iterable[Rows]) -> Rows:
    parts = [make_rows(0), *parts]
    return {name: np.concatenate([part[name] for part in parts]) for name in COLUMNS}


def groups(*columns: np.ndarray) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    """Each combination of values that occurs, first seen first, with its positions."""
    # Rows come in long runs, so only the first of each run is looked up.
    changes = np.ones(len(columns[0]), bool)
    changes[1:] = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
    keys = zip(*(column[changes] for column in columns), strict=True)
    numbers: dict[tuple[Any, ...], int] = {}
    runs = np.fromiter((numbers.setdefault(key, len(numbers)) for key in keys), int)
    labels = runs[np.cumsum(changes) - 1]
    for key, number in numbers.items():
        yield key, np.flatnonzero(labels == number)


def is_generated(rows: Rows) -> bool:
    """Whether these rows have planted answers. A sweep never mixes the two sorts."""
    return bool((rows["expected_status"] != "").any())


def has_verdict(rows: Rows) -> np.ndarray:
    return np.logical_or.reduce([rows["status"] == verdict for verdict in VERDICTS])


def is_solved(rows: Rows) -> np.ndarray:
    """Which rows have a verdict, and the planted one if there is one."""
    expected = rows["expected_status"]
    return has_verdict(rows) & ((expected == "") | (rows["status"] == expected))


def largest_residual(rows: Rows) -> np.ndarray:
    return np.fmax.reduce([rows["primal_residual"], rows["dual_residual"], rows["gap"]])
