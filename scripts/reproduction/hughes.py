"""Hughes: Tables 5.1 to 5.3, and the condition numbers of the two reductions along a run."""

import jax
import numpy as np
from benchmarks.markdown import table

import jaxipm
from jaxipm import LP, Solution
from jaxipm._src.canonical import to_form
from jaxipm._src.ipm.linear_solvers.stable import Stable, jacobian

from .netlib import Netlib
from .runs import Tables, Variant

# Iterations and relative gap.
_TABLE_5_1 = {(500, 1000): (19.4, 3.58e-16)}
_TABLE_5_2 = {
    "afiro": (16, 8.7e-13),
    "adlittle": (24, 9.1e-14),
    "agg": (44, 4.0e-13),
    "stocfor1": (24, 5.5e-13),
}
_COUNT = 5


def tables(netlib: Netlib) -> Tables:
    rows = []
    for (m, n), published in _TABLE_5_1.items():
        lps = [jaxipm.random_lp(jax.random.key(seed), m, n)[0] for seed in range(_COUNT)]
        rows.append(_row(f"{m} × {n}", lps, *published))
    rows += [_row(name, [netlib.lp(name)], *published) for name, published in _TABLE_5_2.items()]
    head = ["", "iterations", "published", "gap", "published", "residuals", "pure steps"]
    yield "Tables 5.1 to 5.3", table(head, rows)
    yield "Condition numbers along a run on a generated 50 × 100 problem", _condition_numbers()


def _row(label: str, lps: list[LP], published_iterations: float, published_gap: float) -> list[str]:
    runs = [jaxipm.solve(lp, method="hughes") for lp in lps]
    return [
        label,
        f"{np.mean([run.iterations for run in runs]):g}",
        f"{published_iterations:g}",
        f"{np.mean(list(map(_relative_gap, lps, runs))):.1e}",
        f"{published_gap:.1e}",
        f"{max(max(run.primal_residual, run.dual_residual) for run in runs):.0e}",
        f"{np.mean(list(map(_pure_steps, lps))):g}",
    ]


def _relative_gap(lp: LP, solution: Solution) -> float:
    """Section 4.1, with the slack of each inequality among the `x`, and no term cancelling."""
    form, x = to_form(lp, sparse=True), np.asarray(solution.x)
    duals = np.concatenate([solution.z, solution.y_eq, solution.y_ub])
    sides = np.where(duals == 0, 0, np.where(duals > 0, form.low, form.high))
    slacks = np.where(form.low < form.high, np.concatenate([x, form.A @ x]) - sides, 0)
    return np.abs(slacks * duals).sum() / (1 + max(abs(form.c @ x), abs(sides @ duals)))


def _pure_steps(lp: LP) -> int:
    return sum(int(iterate.memory.crossed) for iterate in Variant("hughes").iterates(lp)[1])


def _condition_numbers() -> str:
    problem, iterates = Variant("hughes").iterates(jaxipm.random_lp(jax.random.key(0), 50, 100)[0])
    A, reduction = problem.constraints.A, Stable().prepare(problem.constraints)
    m, n = A.shape
    rows = []
    for iterate in iterates[:-1]:
        x, z = iterate.point.t[0], iterate.point.z[0]
        weighted = (x / z)[:, None] * A.T
        eliminated = np.block(  # eq. 3.1.5
            [
                [np.eye(n), np.zeros((n, n)), A.T],
                [np.zeros((n, n)), np.eye(n), -weighted],
                [np.zeros((m, 2 * n)), A @ weighted],
            ]
        )
        size = np.abs(x) + np.abs(z)
        matrices = A @ weighted, eliminated, jacobian(reduction, x / size, z / size)
        figures = np.abs(x * z).mean(), *map(np.linalg.cond, matrices)
        step = "pure" if iterate.memory.crossed else "damped" if iterate.iterations else ""
        rows.append([str(iterate.iterations), step, *(f"{figure:.0e}" for figure in figures)])
    return table(["iteration", "step", "μ", "`A Θ Aᵀ`", "normal system", "stable system"], rows)
