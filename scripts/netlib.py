"""Solve every Netlib problem at default settings, check the answers, and write the docs' table.

    python scripts/netlib.py [--folder ../shared/netlib] [--out docs/netlib.md]

The folder holds `NAME.mps.gz` files and `reference.csv`, and the same again in `infeasible/`.
"""

import argparse
import csv
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from benchmarks.markdown import table

import jaxipm
from jaxipm import Status

ROOT = Path(__file__).resolve().parents[1]
ACCURACY = 1e-8
# The problems on which iterations are compared.
MOST_ROWS = 1000

PAGE = """\
# Netlib

`scripts/netlib.py` writes this page. Each file goes through `jaxipm.solve(jaxipm.read(path).lp)`
at default settings, with `jax_enable_x64` on. The error is `|objective − reference| / (1 +
|reference|)`. The violation is the worst of any row or bound, over 1 plus the size of its terms,
recomputed with NumPy. LMS is the predictor-corrector of Lustig, Marsten and Shanno (1992), and
HiGHS is its interior-point method after its own presolve. The problems were collected by David
Gay, and the infeasible ones by John Chinneck.

{summary}

{feasible}

## Infeasible problems

`cplex2` misses feasibility by only 1e-9, so `OPTIMAL` within the tolerance is right too.

{infeasible}
"""


class Result(NamedTuple):
    reference: dict[str, str]
    status: Status
    iterations: int
    error: float
    violation: float

    @property
    def right(self) -> bool:
        return self.status == Status.OPTIMAL and max(self.error, self.violation) <= ACCURACY


def violation(lp: jaxipm.LP, x: np.ndarray) -> float:
    sides = [(x, abs(x), lp.lower, lp.upper)]
    for A, low, high in ((lp.A_eq, lp.b_eq, lp.b_eq), (lp.A_ub, lp.b_lb, lp.b_ub)):
        if A is not None:
            sides.append((A @ x, abs(A) @ abs(x), low, high))
    return max(
        np.max(abs(values - np.clip(values, low, high)) / (1 + sizes), initial=0)
        for values, sizes, low, high in sides
    )


def solve_folder(folder: Path, names: list[str] | None) -> list[Result]:
    with open(folder / "reference.csv", newline="") as file:
        references = [row for row in csv.DictReader(file) if not names or row["name"] in names]
    results = []
    for row in references:
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            lp = jaxipm.read(folder / f"{row['name']}.mps.gz").lp
        solution = jaxipm.solve(lp)
        optimum = float(row.get("objective") or "nan")
        error = abs(float(solution.objective) - optimum) / (1 + abs(optimum))
        status, iterations = Status(int(solution.status)), int(solution.iterations)
        results.append(Result(row, status, iterations, error, violation(lp, np.array(solution.x))))
        seconds = time.perf_counter() - start
        print(
            f"{row['name']} {status.name} {iterations} {error:.0e} {seconds:.0f} s", file=sys.stderr
        )
        jax.clear_caches()
    return results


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
        [*start(r), *(r.reference[name] for name in others), f"{r.error:.0e}", f"{r.violation:.0e}"]
        for r in feasible
    ]
    return PAGE.format(
        summary=(
            f"{sum(r.right for r in feasible)} of the {len(feasible)} feasible problems are "
            f"`OPTIMAL` with an error and a violation of at most 1e-8.\nOn the {len(compared)} "
            f"that LMS report and that have at most {MOST_ROWS:,} rows, jaxipm takes "
            f"{sum(r.iterations for r in compared)} iterations, LMS {lms} and HiGHS {highs}.\n"
            "A jaxipm iteration may add up to three of Gondzio's correctors to one factorisation."
        ),
        feasible=table([*head, "LMS", "HiGHS", "error", "violation"], rows),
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
