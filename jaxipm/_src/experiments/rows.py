"""The rows of a sweep, held in a structured NumPy array."""

import collections
from typing import Any

import numpy as np

from jaxipm._src.solution import Status

Rows = np.ndarray

RESIDUALS = ("primal_residual", "dual_residual", "gap")
COLUMNS: dict[str, type] = {
    "problem": str,
    **dict.fromkeys(("m", "n", "index"), int),
    **dict.fromkeys(("method", "linear_solver", "status", "expected_status"), str),
    "iterations": int,
    **dict.fromkeys(("objective", "expected_objective", "objective_error", "x_error"), float),
    **dict.fromkeys((*RESIDUALS, "solve_time_seconds", "compile_time_seconds"), float),
    "message": str,
}
_ROW = np.dtype([(name, object if kind is str else kind) for name, kind in COLUMNS.items()])
VERDICTS = ("optimal", "infeasible", "unbounded")
STATUS_NAMES = np.array([status.name.lower() for status in sorted(Status)], dtype=object)


def make_rows(count: int, /, **values: Any) -> Rows:
    """`count` rows. Scalars are repeated, and a column that is left out is blank."""
    rows = np.empty(count, _ROW)
    for name, kind in COLUMNS.items():
        rows[name] = values.get(name, np.nan if kind is float else kind())
        if kind is float:  # A spreadsheet takes -inf for a formula, and the status says as much.
            rows[name][np.isinf(rows[name])] = np.nan
    return rows


def groups(rows: Rows, *columns: str) -> dict[tuple[Any, ...], Rows]:
    """The rows for each combination of values in these columns, first seen first."""
    positions = collections.defaultdict(list)
    for position, key in enumerate(zip(*(rows[name].tolist() for name in columns), strict=True)):
        positions[key].append(position)
    return {key: rows[which] for key, which in positions.items()}


def is_solved(rows: Rows) -> np.ndarray:
    """Which rows have a verdict, and the planted one if there is one."""
    status, expected = rows["status"], rows["expected_status"]
    return np.isin(status, VERDICTS) & ((expected == "") | (status == expected))


def errors(rows: Rows) -> dict[str, np.ndarray]:
    """Each measure of error, the most telling first, where it is known for a claimed optimum."""
    found = {name: rows[name] for name in ("x_error", "objective_error")}
    found["residual"] = np.fmax.reduce([rows[name] for name in RESIDUALS])
    optimal = rows["status"] == "optimal"
    return {name: error[optimal & np.isfinite(error)] for name, error in found.items()}
