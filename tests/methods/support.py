"""Runs that the tests share, since every shape of every variant compiles for seconds."""

import csv
import functools

import jax
import numpy as np

import jaxipm
from jaxipm import Status
from jaxipm._src import names
from tests import checks
from tests.problems import HARD_NAMES, VERDICTS, fits, hard_case, mixed_cases, padded

METHODS = [name for name in names.METHODS if name != "auto"]
LINEAR_SOLVERS = [name for name in names.LINEAR_SOLVERS if name != "auto"]
MAX_ITER = 120
# Argáez and Velázquez's problems, with their iterations.
TABLE_1 = {
    "afiro": 9,
    "blend": 16,
    "adlittle": 18,
    "sc205": 15,
    "sc50a": 11,
    "sc50b": 10,
    "scsd1": 12,
    "scsd6": 15,
    "scagr7": 15,
    "sctap1": 23,
}
_SMALL_SHAPE = (14, 12, 49)
# (m_eq, m_ub, n) with room for stocfor1 and these six of Table 1, and with room for all ten.
SMALLER_SIX = ("afiro", "blend", "adlittle", "sc50a", "sc50b", "scagr7")
SMALLER_SHAPE, _TABLE_1_SHAPE = (84, 54, 140), (147, 180, 1350)


@functools.cache
def small_cases():
    """By name: planted problems of every kind and verdict, then the hard ones that fit."""
    cases = {f"planted {i}": case for i, case in enumerate(mixed_cases(0, 24, 8, 10, 20))}
    cases |= {name: hard_case(name) for name in HARD_NAMES}
    return {
        name: case._replace(lp=padded(case.lp, *_SMALL_SHAPE))
        for name, case in cases.items()
        if fits(case.lp, _SMALL_SHAPE)
    }


@functools.cache
def small_solutions(**options):
    """The solutions of `small_cases`, with their traces."""
    return {name: traced(case.lp, **options) for name, case in small_cases().items()}


def traced(lp, **options):
    """The solution of a small problem, padded to the shape of `small_cases`, with its trace."""
    solution = jaxipm.solve(padded(lp, *_SMALL_SHAPE), trace=True, max_iter=MAX_ITER, **options)
    return jax.tree.map(np.asarray, solution)


def unsolved_small_cases(**options):
    """The cases that get no verdict. Every verdict must be right, and carry its proof."""
    solutions = small_solutions(**options)
    unsolved = {name for name, each in solutions.items() if int(each.status) not in VERDICTS}
    for name, (lp, status, objective) in small_cases().items():
        if name not in unsolved:
            checks.assert_verdict(lp, solutions[name], status, objective, 1e-6)
    return unsolved


@functools.cache
def solved_netlib(shared, name, shape=None, **options):
    """The problem, padded if it fits in `shape`, and its solution, which is checked."""
    lp = jaxipm.read(shared / "netlib" / f"{name}.mps.gz").lp
    lp = padded(lp, *shape) if shape and fits(lp, shape) else lp
    with (shared / "netlib" / "reference.csv").open() as file:
        optimum = next(row["objective"] for row in csv.DictReader(file) if row["name"] == name)
    solution = jaxipm.solve(lp, **options)
    checks.assert_verdict(lp, solution, Status.OPTIMAL, float(optimum), 1e-6)
    return lp, solution


def table_1_iterations(shared, method):
    def solved(name):
        if name in SMALLER_SIX:
            return solved_netlib(shared, name, SMALLER_SHAPE, method=method)
        return solved_netlib(shared, name, _TABLE_1_SHAPE, method=method, linear_solver="normal")

    return [int(solved(name)[1].iterations) for name in TABLE_1]


def standard_problem(seed=0, m=10, n=20, basic=None):
    """`A x = b` and `x ≥ 0`, with its only optimum, whose first entries are about `basic`."""
    rng = np.random.default_rng(seed)
    basic = np.ones(m) if basic is None else basic
    A, x = rng.normal(size=(m, n)), np.pad(basic, (0, n - len(basic))) * rng.uniform(1, 2, n)
    z = np.where(x > 0, 0, rng.uniform(1, 2, n))
    return jaxipm.LP(rng.normal(size=m) @ A + z, A_eq=A, b_eq=A @ x), x
