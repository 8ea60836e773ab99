"""Solve every Netlib problem at default settings, check and time it, and write the docs' table.

    python scripts/netlib.py [--folder ../shared/netlib] [--out docs/netlib.md]

The folder holds `NAME.mps.gz` files and `reference.csv`, and the same again in `infeasible/`.
The times need PIQP, from `pip install -e ".[bench]"`.
"""

import argparse
import csv
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import machine
from benchmarks.markdown import table

if __name__ == "__main__":
    machine.pin(1)  # before NumPy and JAX start their threads

import jax
import numpy as np
import scipy.optimize
from scipy import sparse

import jaxipm
from jaxipm import Status
from jaxipm._src.canonical import Form, to_form

ROOT = Path(__file__).resolve().parents[1]
ACCURACY = 1e-8
# The problems on which iterations are compared.
MOST_ROWS = 1000
TIMED = ("jaxipm", "HiGHS", "PIQP")

PAGE = """\
# Netlib

`scripts/netlib.py` writes this page. Each file is read with `sparse=True` and goes through
`jaxipm.solve` at default settings, with `jax_enable_x64` on. The error is `|objective − reference|
/ (1 + |reference|)`. The violation is the worst of any row or bound, over 1 plus the size of its
terms, recomputed with NumPy. LMS is the predictor-corrector of Lustig, Marsten and Shanno (1992),
and HiGHS is its interior-point method after its own presolve. The problems were collected by David
Gay, and the infeasible ones by John Chinneck.

{summary}

The times are in milliseconds, on one core, from sparse matrices to the answer, for the first call
on each problem. They are of `jaxipm.linprog` and of SciPy's with `method="highs-ipm"`, both of
which end at a vertex, and of PIQP's sparse solver at tolerances of 1e-9, which does not. A time in
brackets is of a run that missed the optimum by more than 1e-8, and counts in no mean.

{speeds}

{feasible}

## Infeasible problems

`cplex2` misses feasibility by only 1e-9: see [the limits](guide.md#limits).

{infeasible}
"""


class Timing(NamedTuple):
    seconds: float
    right: bool

    def __str__(self) -> str:
        return ("{:.1f}" if self.right else "({:.1f})").format(1e3 * self.seconds)


class Result(NamedTuple):
    reference: dict[str, str]
    status: Status
    iterations: int
    error: float
    violation: float
    timings: list[Timing]

    @property
    def right(self) -> bool:
        return self.status == Status.OPTIMAL and max(self.error, self.violation) <= ACCURACY


def violation(form: Form, x: np.ndarray) -> float:
    values, sizes = np.r_[x, form.A @ x], np.r_[abs(x), abs(form.A) @ abs(x)]
    return np.max(abs(values - np.clip(values, form.low, form.high)) / (1 + sizes))


def timed_solvers(form: Form) -> list[Callable[[], float | None]]:
    """For each of `TIMED`, a call that gives the least `c·x`, with its arguments made ready."""
    import piqp

    c, A, n = form.c, form.A, len(form.c)
    (lower, low), (upper, high) = np.split(form.low, [n]), np.split(form.high, [n])
    equal = low == high
    above, below = (~equal & np.isfinite(side) for side in (high, low))
    arguments = {
        "A_ub": sparse.vstack([A[above], -A[below]], "csr"),
        "b_ub": np.r_[high[above], -low[below]],
        "A_eq": A[equal],
        "b_eq": low[equal],
        "bounds": np.c_[lower, upper],
        "method": "highs-ipm",
    }
    sided = above | below
    zero, E, G = map(sparse.csc_matrix, ((n, n), A[equal], A[sided]))

    def with_piqp() -> float | None:
        solver: Any = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = 1e-9
        solver.setup(zero, c, E, low[equal], G, low[sided], high[sided], lower, upper)
        solver.solve()
        return c @ solver.result.x

    linprog = jaxipm.linprog
    return [
        lambda: linprog(c, **arguments).fun,
        lambda: scipy.optimize.linprog(c, **arguments).fun,
        with_piqp,
    ]


def timing(solver: Callable[[], float | None], offset: float, optimum: float) -> Timing:
    start = time.perf_counter()
    found = solver()
    seconds = time.perf_counter() - start
    return Timing(seconds, found is not None and error(found + offset, optimum) <= ACCURACY)


def error(objective: float, optimum: float) -> float:
    return abs(objective - optimum) / (1 + abs(optimum))


def solve_folder(folder: Path, names: list[str] | None) -> list[Result]:
    with open(folder / "reference.csv", newline="") as file:
        references = [row for row in csv.DictReader(file) if not names or row["name"] in names]
    results = []
    for row in references:
        with warnings.catch_warnings(action="ignore"):
            lp = jaxipm.read(folder / f"{row['name']}.mps.gz", sparse=True).lp
        form, optimum = to_form(lp, sparse=True), float(row.get("objective") or "nan")
        solvers = timed_solvers(form) if np.isfinite(optimum) else []
        # First, since the engine keeps the order of elimination for a pattern that it has seen.
        timings = [
            timing(each, form.offset, -optimum if lp.maximize else optimum) for each in solvers
        ]
        solution = jaxipm.solve(lp)
        result = Result(
            row,
            Status(int(solution.status)),
            int(solution.iterations),
            error(float(solution.objective), optimum),
            violation(form, np.array(solution.x)),
            timings,
        )
        print(row["name"], result.status.name, result.iterations, *result.timings, file=sys.stderr)
        results.append(result)
    return results


def speeds(results: list[Result]) -> str:
    """The geometric means of the peers' times over jaxipm's."""
    rows = []
    for peer, name in enumerate(TIMED[1:], start=1):
        pairs = [(result.timings[0], result.timings[peer]) for result in results]
        ratios = [b.seconds / a.seconds for a, b in pairs if a.right and b.right]
        mean = f"{np.exp(np.log(ratios).mean()):.2f}" if ratios else ""
        rows.append([name, str(len(ratios)), mean])
    head = ["peer", "solved by both", "its time over jaxipm's, geometric mean"]
    return f"{table(head, rows)}\n\n{machine.describe()}"


def page(feasible: list[Result], infeasible: list[Result]) -> str:
    def start(result: Result) -> list[str]:
        row = result.reference
        return [row["name"], row["rows"], row["cols"], result.status.name, str(result.iterations)]

    head, counts = ["problem", "rows", "columns", "status", "iterations"], "lms_pc_iters"
    compared = [
        r for r in feasible if r.reference[counts] and int(r.reference["rows"]) <= MOST_ROWS
    ]
    others = (counts, "highs_ipm_iters")
    lms, highs = (sum(int(r.reference[name]) for r in compared) for name in others)
    rows = [
        [
            *start(r),
            *(r.reference[name] for name in others),
            f"{r.error:.0e}",
            f"{r.violation:.0e}",
            *map(str, r.timings),
        ]
        for r in feasible
    ]
    times = [f"{name} ms" for name in TIMED]
    return PAGE.format(
        summary=(
            f"{sum(r.right for r in feasible)} of the {len(feasible)} feasible problems are "
            f"`OPTIMAL` with an error and a violation of at most 1e-8.\nOn the {len(compared)} "
            f"that LMS report and that have at most {MOST_ROWS:,} rows, jaxipm takes "
            f"{sum(r.iterations for r in compared)} iterations, LMS {lms} and HiGHS {highs}.\n"
            "A jaxipm iteration may add up to three of Gondzio's correctors to one factorisation."
        ),
        speeds=speeds(feasible),
        feasible=table([*head, "LMS", "HiGHS", "error", "violation", *times], rows),
        infeasible=table(head, [*map(start, infeasible)]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--folder", type=Path, default=ROOT.parent / "shared" / "netlib")
    parser.add_argument("--out", type=Path, help="where the page goes; by default it is printed")
    parser.add_argument("names", nargs="*", help="only these problems")
    given = parser.parse_args()
    if not (given.folder / "reference.csv").is_file():
        parser.error(f"{given.folder} has no reference.csv: pass --folder")
    jax.config.update("jax_enable_x64", True)
    feasible = solve_folder(given.folder, given.names)
    text = page(feasible, solve_folder(given.folder / "infeasible", given.names))
    if given.out is None:
        print(text)
    else:
        given.out.write_text(text, "utf-8")
    sys.exit(not all(result.right for result in feasible))


if __name__ == "__main__":
    main()
