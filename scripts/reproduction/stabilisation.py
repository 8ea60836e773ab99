"""The digits that `partitioned` gains on a degenerate family. The family is ours."""

import numpy as np
from benchmarks.markdown import table

from jaxipm import LP, Status

from .netlib import Netlib
from .runs import Tables, Variant

_COUNT, _TOLERANCE = 20, 1e-13
_SOLVERS = ("normal", "partitioned")


def tables(_: Netlib) -> Tables:
    rows = []
    for small in (1e-4, 1e-6, 1e-7, 1e-8, 1e-10):
        problems = [_degenerate(np.random.default_rng(seed), small) for seed in range(_COUNT)]
        cells = [cell for solver in _SOLVERS for cell in _measured(solver, problems)]
        rows.append([f"{small:.0e}", *cells])
    head = [f"`{solver}` {what}" for solver in _SOLVERS for what in ("solved", "error in `x`")]
    yield f"{_COUNT} degenerate problems at tol={_TOLERANCE}", table(["ε", *head], rows)


def _degenerate(rng: np.random.Generator, small: float) -> tuple[LP, np.ndarray]:
    """A 20 × 40 problem whose only optimum has ten entries near 1, and five near `small`."""
    A = rng.normal(size=(20, 40))
    x = np.repeat([1, small, 0], [10, 5, 25]) * rng.uniform(1, 2, 40)
    z = np.where(x > 0, 0, rng.uniform(1, 2, 40))
    return LP(rng.normal(size=20) @ A + z, A_eq=A, b_eq=A @ x), x


def _measured(solver: str, problems: list[tuple[LP, np.ndarray]]) -> tuple[str, str]:
    runs = [(Variant("mehrotra", solver).solve(lp, _TOLERANCE), x) for lp, x in problems]
    error = np.median([np.abs(run.x - x).max() for run, x in runs])
    return str(sum(run.status == Status.OPTIMAL for run, _ in runs)), f"{error:.0e}"
