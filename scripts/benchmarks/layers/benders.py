"""The rounds of Benders' method on the `recourse` workload, by whose duals make the cuts."""

import importlib.util

import numpy as np
from scipy.optimize import linprog

from benchmarks import problems
from benchmarks.markdown import table
from benchmarks.peers import PEERS
from benchmarks.solvers import Solver, ours
from jaxipm._src.compat import float64

SCENARIOS = 50
GAP = 1e-6
ROUND_LIMIT = 500
MOST_RATIO = 1.25
BASIC, HIGHS = "jaxipm, `vertex=True`", "HiGHS simplex"


def rounds(solver: Solver) -> int:
    """One averaged cut in each round, from capacities of zero. HiGHS solves every master."""
    lp = problems.recourse(batch=SCENARIOS)
    price = np.random.default_rng(0).uniform(2, 6, len(lp.b_ub))
    capacity, best, cuts, sides = np.zeros_like(price), np.inf, [], []
    while len(cuts) < ROUND_LIMIT:
        job = solver.prepare(lp.replace(b_ub=capacity), "")
        found = job.read(job.run())
        cost, slope = np.mean(np.asarray(found.x) @ lp.c), np.mean(np.asarray(found.y_ub), axis=0)
        best = min(best, price @ capacity + cost)
        cuts.append([*slope, -1])
        sides.append(slope @ capacity - cost)
        master = linprog([*price, 1], A_ub=cuts, b_ub=sides)
        if best - master.fun <= GAP * best:
            break
        capacity = np.maximum(master.x[:-1], 0)
    return len(cuts)


def report() -> tuple[str, list[str]]:
    solvers = {BASIC: ours(False, vertex=True), "jaxipm": ours(False)}
    if importlib.util.find_spec("highspy"):
        solvers[HIGHS] = PEERS["highs-simplex"]
    with float64():
        counts = {title: rounds(solver) for title, solver in solvers.items()}
    ratio = counts[BASIC] / counts.get(HIGHS, np.inf)
    misses = [f"Benders: {ratio:.2f}× HiGHS's rounds, over {MOST_RATIO}×"] * (ratio > MOST_RATIO)
    body = table(["duals from", "rounds"], [[title, str(count)] for title, count in counts.items()])
    return f"Benders' method with {SCENARIOS} scenarios, to a gap of {GAP:g}\n\n{body}", misses
