"""What the benchmark asks of a solver, and jaxipm in that form."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxipm
from benchmarks.check import Answers


class Job(NamedTuple):
    """Problems in a solver's own format. Only `run` is timed, and `read` converts its result."""

    run: Callable[[], Any]
    read: Callable[[Any], Answers]


@dataclasses.dataclass(frozen=True)
class Solver:
    """A contestant.

    Attributes:
        title: Its name in the report.
        prepare: Makes a job of a batch.
        compiles: Whether its first call for a shape compiles.
        growth: The power of the problem's side with which its time grows, for estimates.
        group: How many members it solves at once, given the batch.
    """

    title: str
    prepare: Callable[[jaxipm.LP], Job]
    compiles: bool = False
    growth: int = 3
    group: Callable[[jaxipm.LP], int] = lambda _: 1


def stacked(members: Any) -> Answers:
    """Answers from `(x, y_eq, y_ub)` for each member."""
    return Answers(*(np.array(part) for part in zip(*members, strict=True)))


def answers_of(solution: jaxipm.Solution) -> Answers:
    return Answers(solution.x, solution.y_eq, solution.y_ub)


def jaxipm_batch(lp: jaxipm.LP) -> Job:
    lp = jax.block_until_ready(jax.device_put(lp))
    return Job(lambda: jax.block_until_ready(jaxipm.solve_batch(lp)), answers_of)


def jaxipm_singly(lp: jaxipm.LP) -> Job:
    members = jax.block_until_ready(jax.device_put(list(lp)))
    return Job(
        lambda: jax.block_until_ready([jaxipm.solve(member) for member in members]),
        lambda solutions: stacked(map(answers_of, solutions)),
    )
