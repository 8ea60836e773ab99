"""Stanimirović et al.: Examples 3.3 and 3.4, and the times of Table 1."""

import itertools
import time

from benchmarks.markdown import table

from jaxipm import LP, Status

from .netlib import Netlib
from .runs import Tables, Variant

EXAMPLE_3_3 = LP(
    [30, 60, 50], A_ub=[[3, 4, 2], [1, 2, 2], [2, 1, 2]], b_ub=[60, 30, 40], maximize=True
)
_SOLVERS = ("normal", "augmented", "auto")
_TIME_RATIOS = {
    "adlittle": 0.76,
    "afiro": 0.95,
    "agg": 0.52,
    "agg2": 0.46,
    "agg3": 0.57,
    "bandm": 0.63,
    "blend": 0.75,
    "israel": 0.69,
    "kb2": 0.69,
    "lotfi": 0.64,
    "sc105": 0.51,
    "sc205": 0.55,
    "sc50a": 0.66,
    "sc50b": 0.72,
    "scagr7": 0.61,
    "sctap1": 0.78,
    "share2b": 0.66,
    "stocfor1": 0.60,
}
_REPEATS = 5


def tables(netlib: Netlib) -> Tables:
    yield "Examples 3.3 and 3.4", _examples(netlib)
    yield "Processor time of the two systems", _times(netlib)


def _examples(netlib: Netlib) -> str:
    def small(variant: Variant) -> str:
        run = variant.solve(EXAMPLE_3_3)
        solved = run.status == Status.OPTIMAL
        return f"{run.iterations} ({run.objective:.9g})" if solved else "fails"

    rows = []
    for start, published in (("row-sum", "normal fails"), ("row-norm", "both solve it")):
        cells = [small(Variant("mehrotra", solver, start)) for solver in _SOLVERS]
        rows.append([f"Example 3.3 from `{start}`", *cells, published])
    for name, published in (("degen2", "augmented fails; normal 12"), ("scfxm1", "normal fails")):
        runs = [netlib.outcome(name, Variant("mehrotra", each, "row-sum")) for each in _SOLVERS]
        rows.append([f"{name} from `row-sum`", *map(str, runs), published])
    return table(["", *(f"`{solver}`" for solver in _SOLVERS), "published"], rows)


def _times(netlib: Netlib) -> str:
    rows = []
    for name, published in _TIME_RATIOS.items():
        runs = [_timed(netlib, name, solver) for solver in ("normal", "augmented")]
        cells = itertools.chain(*((outcome, f"{1e3 * time:.1f}") for outcome, time in runs))
        rows.append([name, *cells, f"{runs[1][1] / runs[0][1]:.1f}", f"{published:.2f}"])
    head = ["", "`normal` iterations", "ms", "`augmented` iterations", "ms", "ratio", "published"]
    return table(head, rows)


def _timed(netlib: Netlib, name: str, solver: str) -> tuple[str, float]:
    """The outcome and the least time, which leaves out the compilation of the first run."""
    lp, variant, times = netlib.lp(name), Variant("mehrotra", solver, "row-sum"), []
    for _ in range(1 + _REPEATS):
        began = time.process_time()
        solution = variant.solve(lp, timed=True)
        times.append(time.process_time() - began)
    return str(netlib.outcome_of(name, solution)), min(times)
