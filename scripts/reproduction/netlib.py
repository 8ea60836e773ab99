"""Netlib problems, their reference values, and what each variant makes of them."""

import csv
import json
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxipm
from jaxipm import LP, Status
from jaxipm._src.canonical import to_form

from .runs import Variant

MOST_ROWS, MOST_COLUMNS = 500, 2500
ACCURACY = 1e-6
# Padding to these shapes saves hundreds of compilations. A tall problem stays tall, so that its
# normal equations are formed on the same side.
_SHAPES = ((160, 320), (330, 480), (490, 224), (490, 760), (490, 1460))
_VERDICTS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


class Outcome(NamedTuple):
    """How a run ended, against the reference."""

    status: str
    iterations: int
    error: float  # of the objective, relative
    solved: bool
    wrong: bool

    def __str__(self) -> str:
        return str(self.iterations) if self.solved else "wrong" if self.wrong else "fails"


class Netlib:
    """A folder of `NAME.mps.gz` with its `reference.csv`, and the same again in `infeasible/`.

    If there is a file `saved`, each outcome is appended to it, and is not computed again.
    """

    def __init__(self, folder: Path, saved: Path | None = None) -> None:
        self._saved = saved
        self.references: dict[str, dict[str, str]] = {}
        for prefix in ("", "infeasible/"):
            with (folder / f"{prefix}reference.csv").open() as file:
                self.references |= {prefix + row["name"]: row for row in csv.DictReader(file)}
        self._folder = folder
        lines = saved.read_text().splitlines() if saved and saved.exists() else []
        self._outcomes = {key: Outcome(*fields) for key, *fields in map(json.loads, lines)}

    def small(self, status: str = "optimal") -> list[str]:
        """The problems of the survey that have this status."""
        return [
            name
            for name, row in self.references.items()
            if row["status"] == status
            and int(row["rows"]) <= MOST_ROWS
            and int(row["cols"]) <= MOST_COLUMNS
        ]

    def lp(self, name: str, pad: bool = False) -> LP:
        lp = jaxipm.read(self._folder / f"{name}.mps.gz").lp
        return _padded(lp) if pad else lp

    def outcome(self, name: str, variant: Variant, pad: bool = True) -> Outcome:
        key = f"{name} {variant} {pad=}"
        if key not in self._outcomes:
            began = time.process_time()
            outcome = self._outcomes[key] = self.outcome_of(name, variant.solve(self.lp(name, pad)))
            print(f"{key}: {outcome}, {time.process_time() - began:.1f} s", file=sys.stderr)
            if self._saved:
                with self._saved.open("a") as file:
                    print(json.dumps([key, *outcome]), file=file)
        return self._outcomes[key]

    def outcome_of(self, name: str, solution: jaxipm.Solution) -> Outcome:
        reference, status = self.references[name], Status(int(solution.status))
        solved, error = status == Status[reference["status"].upper()], 0.0
        if reference["objective"]:
            optimum = float(reference["objective"])
            error = abs(float(solution.objective) - optimum) / max(1, abs(optimum))
            solved = solved and error <= ACCURACY
        wrong = status in _VERDICTS and not solved
        return Outcome(status.name, int(solution.iterations), error, solved, wrong)


def _padded(lp: LP) -> LP:
    """The problem with rows `0 = 0` and variables fixed at zero, if one of the shapes holds it."""
    form = to_form(lp, sparse=True)
    m, n = form.A.shape
    fitting = [(a, b) for a, b in _SHAPES if m <= a and n <= b and (m > n) == (a > b)]
    if not fitting:
        return lp
    rows, columns = fitting[0][0] - m, fitting[0][1] - n
    return LP(
        np.pad(form.c, (0, columns)),
        A_ub=np.pad(form.A.toarray(), ((0, rows), (0, columns))),
        b_lb=np.pad(form.low[n:], (0, rows)),
        b_ub=np.pad(form.high[n:], (0, rows)),
        lower=np.pad(form.low[:n], (0, columns)),
        upper=np.pad(form.high[:n], (0, columns)),
        offset=form.offset,
    )
