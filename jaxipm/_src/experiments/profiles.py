"""Performance profiles, after Dolan and Moré (Mathematical Programming 91, 2002)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def performance_profile(costs: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The share of problems that each solver solves within a factor of the best solver's cost.

    Args:
        costs: Times or iterations, `(problems, solvers)`, with NaN or infinity for a failure.
            A problem that no solver solves counts against all of them. Where the best cost is
            zero, the solvers that match it have a factor of 1, and the rest count as failed.

    Returns:
        `factors`, rising from 1, and `shares` of shape `(len(factors), solvers)`. A share holds
        from its factor until the next one.

    Raises:
        ValueError: If `costs` is empty, is not a matrix, or has a negative entry.
    """
    table = np.asarray(costs, dtype=float)
    if table.ndim != 2 or table.size == 0:
        raise ValueError(f"costs has shape {table.shape}; expected (problems, solvers), not empty")
    if (table < 0).any():
        raise ValueError("costs must not be negative; mark a failure with NaN")
    solved = np.isfinite(table)
    best = np.min(table, axis=1, keepdims=True, where=solved, initial=np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(solved, np.where(table == best, 1.0, table / best), np.inf)
    factors = np.union1d(ratios[np.isfinite(ratios)], [1.0])
    counts = [np.searchsorted(np.sort(column), factors, side="right") for column in ratios.T]
    return factors, np.stack(counts, axis=1) / len(table)
