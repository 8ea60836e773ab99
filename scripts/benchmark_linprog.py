"""Time `jaxipm.linprog` beside SciPy's on one core, first calls included, and compare the optima.

    python scripts/benchmark_linprog.py [--hours 26280] [ragged battery transport]

Each solver runs each workload in a process of its own, whose peak memory includes its imports.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from benchmarks import machine
from benchmarks.markdown import table

# SciPy's method for each workload.
METHODS = {"ragged": "highs", "battery": "highs-ipm", "transport": "highs"}
AGREEMENT = 1e-6


class Run(NamedTuple):
    seconds: float
    megabytes: float
    optima: list[float | None]


def run(solver: str, workload: str, hours: int) -> Run:
    from benchmarks import scipy_problems

    if solver == "jaxipm":
        from jaxipm import linprog
    else:
        from scipy.optimize import linprog  # type: ignore[no-redef]

    sizes = (hours,) if workload == "battery" else ()
    problems: list[dict[str, Any]] = getattr(scipy_problems, workload)(*sizes)
    start = time.perf_counter()
    optima = [linprog(**problem, method=METHODS[workload]).fun for problem in problems]
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    return Run(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6, optima)


def compare(workload: str, hours: int) -> list[str]:
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        ours, theirs = (
            pool.submit(run, name, workload, hours).result() for name in ("jaxipm", "scipy")
        )
    for a, b in zip(ours.optima, theirs.optima, strict=True):
        if a is not None and b is not None and abs(a - b) > AGREEMENT * (1 + abs(b)):
            raise SystemExit(f"{workload}: jaxipm finds {a}, and SciPy {b}")

    def cells(of: Run) -> list[str]:
        solved = sum(optimum is not None for optimum in of.optima)
        return [f"{solved}/{len(of.optima)}", f"{of.seconds:.3f}", f"{of.megabytes:.0f}"]

    ratio = f"{theirs.seconds / ours.seconds:.2f}"
    return [workload, *cells(ours), METHODS[workload], *cells(theirs), ratio]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--hours", type=int, default=26_280, help="the battery's (three years)")
    parser.add_argument("workloads", nargs="*", help=f"of {', '.join(METHODS)}; by default all")
    given = parser.parse_args()
    for name in set(given.workloads) - METHODS.keys():
        parser.error(f"unknown workload {name!r}; choose from {', '.join(METHODS)}")
    machine.pin(1)
    rows = [compare(name, given.hours) for name in given.workloads or METHODS]
    figures = ["solved", "s", "MB"]
    print(table(["workload", *figures, "SciPy's method", *figures, "speed-up"], rows))
    print(f"\n{machine.describe()}")


if __name__ == "__main__":
    main()
