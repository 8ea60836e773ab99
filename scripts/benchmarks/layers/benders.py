"""The rounds of Benders' method on the `recourse` workload, by whose duals make the cuts."""

import importlib.util

import numpy as np
from scipy.optimize import linprog

from benchmarks import problems
from benchmarks.markdown import table
from benchmarks.peers import PEERS
from benchmarks.solvers import Solver, ours
from jaxipm._src.precision import float64

SCENARIOS = 50
SEEDS = 3
GAP = 1e-6
ROUND_LIMIT = 500
MOST_RATIO = 1.25


def rounds(solver: Solver, seed: int) -> int:
    """One averaged cut in each round, from capacities of zero. HiGHS solves every master."""
    lp = problems.recourse(batch=SCENARIOS, seed=seed)
    price = np.random.default_rng(seed).uniform(2, 6, len(lp.b_ub))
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
    solvers = {"jaxipm, `vertex=True`": ours(False, vertex=True), "jaxipm": ours(False)}
    if importlib.util.find_spec("highspy"):
        solvers["HiGHS simplex"] = PEERS["highs-simplex"]
    with float64():
        counts = [[rounds(s, seed) for seed in range(SEEDS)] for s in solvers.values()]
    rows = [
        [title, ", ".join(map(str, each)), str(sum(each))]
        for title, each in zip(solvers, counts, strict=True)
    ]
    ratio = sum(counts[0]) / sum(counts[-1]) if "HiGHS simplex" in solvers else 0
    misses = [f"Benders: {ratio:.2f}× HiGHS's rounds, over {MOST_RATIO}×"] * (ratio > MOST_RATIO)
    body = table(["duals from", f"rounds, for {SEEDS} seeds", "in all"], rows)
    return f"Benders' method with {SCENARIOS} scenarios, to a gap of {GAP:g}\n\n{body}", misses
