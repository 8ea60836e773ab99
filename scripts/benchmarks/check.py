"""Checks every solver's answers alike, in NumPy, without believing any status."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.arrays import Arrays
from jaxipm import LP

ACCURACY = 1e-6


class Answers(NamedTuple):
    """Points, and the derivatives of the minimised objective by the active side of each row."""

    x: Any
    y_eq: Any
    y_ub: Any


def errors(lp: LP, answers: Answers) -> np.ndarray:
    """Each member's worst relative error: primal, dual or gap."""
    c, A, b, G, g, h, lower, upper = Arrays.of(lp)
    x, y_eq, y_ub = (np.asarray(part, float) for part in answers)

    def largest(*parts: Any) -> np.ndarray:
        return np.hstack(parts).max(axis=1, initial=0)

    def finite(part: Any) -> np.ndarray:
        return np.where(np.isfinite(part), part, 0)

    with np.errstate(all="ignore"):
        Ax, Gx = ((M @ x[..., None])[..., 0] for M in (A, G))
        primal = largest(abs(Ax - b), g - Gx, Gx - h, lower - x, x - upper)
        primal /= 1 + largest(abs(b), abs(finite(g)), abs(finite(h)), abs(x))

        # A multiplier is paid for by a side or a bound, or it is a violation of the dual.
        z = c - (y_eq[:, None] @ A + y_ub[:, None] @ G)[:, 0]
        multipliers = np.hstack([y_ub, z])
        bound = np.where(multipliers > 0, np.hstack([g, lower]), np.hstack([h, upper]))
        dual = largest(np.where(np.isfinite(bound), 0, abs(multipliers))) / (1 + largest(abs(c)))

        objective = (c * x).sum(axis=1)
        value = np.hstack([b * y_eq, finite(bound) * multipliers]).sum(axis=1)
        worst = np.max([primal, dual, abs(objective - value) / (1 + abs(objective))], axis=0)
    return np.where(np.isnan(worst), np.inf, worst)
