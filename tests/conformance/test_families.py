"""The 18 families of small, badly scaled LPs in `../shared`, whose answers are exact."""

import functools
from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import LP, Status
from tests import checks
from tests.engines import SMALL
from tests.problems import VERDICTS, in_dtype, padded, shape_of, stack

MOST_ERROR = {"float64": 1e-6, "float32": 1e-4}
MOST_UNSOLVED = {"float64": 0.001, "float32": 0.002}
# Rounding to float32 changes some of their answers.
ONLY_FLOAT64 = {"entries1e3", "shifted"}
# The members of each family that every engine takes in every way, and whose proofs are read.
SAMPLE = 200


class Family(NamedTuple):
    lps: LP
    status: np.ndarray
    objective: np.ndarray


@functools.cache
def families(shared, dtype, compiles, whole):
    """By name. For an engine that compiles, all have one shape."""
    found = {}
    for path in sorted((shared / "families").glob("*.npz")):
        arrays = {name: array[: None if whole else SAMPLE] for name, array in np.load(path).items()}
        answers = arrays.pop("status"), arrays.pop("objective")
        lps = LP(**arrays, offset=np.zeros(len(arrays["c"])))
        if compiles and shape_of(lps[0]) != SMALL:
            lps = stack([padded(lp, *SMALL) for lp in lps])
        if dtype == "float64" or path.stem not in ONLY_FLOAT64:
            found[path.stem] = Family(in_dtype(lps, dtype), *answers)
    assert len(found) >= 16
    return found


@functools.cache
def jitted(name):
    return jax.jit(jax.vmap(functools.partial(jaxipm.solve, engine=name)))


def solve_under_jit(engine, lps):
    """In pieces of one length, so that one program serves all families."""
    count, length = len(lps.c), SAMPLE
    pieces = [
        jitted(engine.name)(lps[np.arange(first, first + length) % count])
        for first in range(0, count, length)
    ]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *pieces)


WAYS = {
    "eager": lambda engine, lps: engine.solve_batch(lps),
    "jit": solve_under_jit,
    "vertex": lambda engine, lps: engine.solve_batch(lps, vertex=True),
    "smoothing": lambda engine, lps: engine.solve_batch(lps, smoothing=0.1),
}


def members(name, flags):
    return [f"{name} {index}" for index in np.flatnonzero(flags)]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.slow_if(engine=["jax"], dtype=["float32"], way=["jit", "vertex", "smoothing"])
def test_no_verdict_is_wrong_and_few_are_missing(shared, engine, dtype, way):
    if engine.compiles and way != "eager" and dtype == "float64" and not engine.thorough:
        pytest.skip("an engine that compiles takes these ways only in float32, which is the harder")
    wrong, off, unsolved, count = [], [], [], 0
    for name, family in families(shared, dtype, engine.compiles, engine.thorough).items():
        solutions = WAYS[way](engine, family.lps)
        # To have no central path is a claim that there is an optimum.
        status = np.where(
            solutions.status == Status.NO_CENTRAL_PATH, Status.OPTIMAL, solutions.status
        )
        claimed = np.isin(status, VERDICTS)
        wrong += members(name, claimed & (status != family.status))
        unsolved += members(name, ~claimed)
        count += len(status)
        if (way, dtype) == ("eager", "float64"):
            proved = np.flatnonzero(claimed[:SAMPLE])
            cases = [(family.lps[index], family.status[index], None) for index in proved]
            checks.assert_verdicts(cases, solutions[proved])
        limit = MOST_ERROR[dtype]
        near = np.isclose(solutions.objective, family.objective, rtol=limit, atol=limit)
        off += members(name, (status == Status.OPTIMAL) & ~near)
    assert wrong == []
    if way != "smoothing":
        assert off == []
        assert len(unsolved) <= MOST_UNSOLVED[dtype] * count, unsolved
