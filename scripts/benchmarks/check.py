"""Judges every solver's answers alike, in NumPy, without believing any status."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.arrays import Arrays
from benchmarks.workloads import Problems

ACCURACY = 1e-6


class Answers(NamedTuple):
    """Points, and the derivatives of the objective by `b` and by `h`."""

    x: Any
    y_eq: Any
    y_ub: Any


def errors(problems: Problems, answers: Answers) -> np.ndarray:
    """Each member's worst relative error: primal, dual, gap, and objective where it is planted."""
    c, A, b, G, h, lower, upper = Arrays.of(problems.lp)
    x, y_eq, y_ub = (np.asarray(part, float) for part in answers)

    def largest(*parts: Any) -> np.ndarray:
        return np.hstack(parts).max(axis=1, initial=0)

    with np.errstate(all="ignore"):
        Ax, Gx = np.einsum("bij,bj->bi", A, x), np.einsum("bij,bj->bi", G, x)
        primal = largest(abs(Ax - b), Gx - h, lower - x, x - upper)
        primal /= 1 + largest(abs(b), abs(h), abs(x))

        # A reduced cost is paid for by a bound, or it is a violation of the dual.
        z = c - np.einsum("bij,bi->bj", A, y_eq) - np.einsum("bij,bi->bj", G, y_ub)
        bound = np.where(z > 0, lower, upper)
        paid = np.isfinite(bound)
        dual = largest(np.where(paid, 0, abs(z)), y_ub) / (1 + largest(abs(c)))

        objective = (c * x).sum(axis=1)
        values = [np.hstack([b * y_eq, h * y_ub, np.where(paid, bound, 0) * z]).sum(axis=1)]
        if problems.objective is not None:
            values.append(problems.objective)
        gaps = [abs(objective - value) / (1 + abs(objective)) for value in values]
        worst = np.max([primal, dual, *gaps], axis=0)
    return np.where(np.isnan(worst), np.inf, worst)
