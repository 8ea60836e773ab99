"""Times solvers against each other on one workload."""

import dataclasses
import functools
import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from benchmarks.check import ACCURACY, errors
from benchmarks.peers import PEERS
from benchmarks.solvers import Job, Solver, jaxipm_batch, jaxipm_singly
from benchmarks.workloads import WORKLOADS, Problems

OURS = "jaxipm"
# A peer this many times slower than the best one cannot change a ratio.
_OUT_OF_THE_RACE = 3


@dataclasses.dataclass(frozen=True)
class Limits:
    """How much time the run may spend.

    Attributes:
        repeats: Timed passes of each solver, taken in turns. The median counts.
        box: Seconds for one pass of a peer, which gets as many of the problems as fit.
        patience: Estimated seconds for one problem, past which a hopeless peer is skipped.
        count: The most problems in a workload.
    """

    repeats: int
    box: float
    patience: float
    count: int | None


@dataclasses.dataclass
class Row:
    """One solver on one workload. If it has no `seconds`, `note` says why."""

    workload: str
    solver: str
    count: int = 0
    seconds: list[float] = dataclasses.field(default_factory=list)
    solved: float = 0.0
    worst_error: float = 0.0
    compile_seconds: float | None = None
    note: str = ""

    @property
    def seconds_per_lp(self) -> float:
        return statistics.median(self.seconds) / self.count

    @property
    def accurate(self) -> bool:
        """Whether it reached the accuracy, on all but one problem in a hundred."""
        return bool(self.seconds) and self.solved >= 0.99


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


class _Entry:
    """A solver's place in a race. Its first call is its first pass, unless that compiles."""

    def __init__(self, row: Row, solver: Solver, problems: Problems, box: float | None) -> None:
        self.row = row
        group = len(problems) if box is None else solver.group(problems.lp)
        self._load(solver, problems.first(group))
        first = timed(self.job.run)[0] if solver.compiles else None
        self.take_turn()
        if first is not None:
            row.compile_seconds = max(first - row.seconds[0], 0)
        # In two steps, since the first problem alone is solved with cold caches.
        for seconds in () if box is None else (box / 10, box):
            groups = int(min(seconds / row.seconds_per_lp, len(problems))) // group
            if groups * group > row.count:
                self._load(solver, problems.first(groups * group))
                self.take_turn()

    def _load(self, solver: Solver, problems: Problems) -> None:
        self.problems = problems
        self.job: Job = solver.prepare(problems.lp)
        self.row.count, self.row.seconds = len(problems), []
        self.errors = np.zeros(len(problems))

    def take_turn(self) -> None:
        seconds, result = timed(self.job.run)
        self.errors = np.maximum(self.errors, errors(self.problems, self.job.read(result)))
        self.row.seconds.append(seconds)
        self.row.solved = float(np.mean(self.errors <= ACCURACY))
        self.row.worst_error = float(self.errors.max())


class Races:
    """The races of one run. The earlier ones tell which peers are hopeless in the later."""

    def __init__(self, solvers: Sequence[str], limits: Limits) -> None:
        self.solvers, self.limits = solvers, limits
        self._paces: dict[str, dict[str, float]] = {}

    def run(self, name: str) -> list[Row]:
        workload, limits = WORKLOADS[name], self.limits
        estimates = self._estimates(name)
        hopeless = max(limits.patience, _OUT_OF_THE_RACE * min(estimates.values(), default=0))
        problems = workload.draw(min(workload.count, limits.count or workload.count))
        rows, entries = [Row(name, solver) for solver in self.solvers], []

        def enter(row: Row) -> None:
            if row.solver == OURS:
                ours = Solver(OURS, jaxipm_singly if workload.single else jaxipm_batch, True)
                entries.append(_Entry(row, ours, problems, None))
            else:
                entries.append(_Entry(row, PEERS[row.solver], problems, limits.box))

        for row in rows:
            if estimates.get(row.solver, 0) > hopeless:
                row.note = f"skipped: estimated at {estimates[row.solver]:.3g} s for each LP"
            else:
                _attempt(row, functools.partial(enter, row))
        for _ in range(limits.repeats - 1):
            for entry in entries:
                if entry.row.seconds and self._worth_repeating(entry.row, rows):
                    _attempt(entry.row, entry.take_turn)
        self._paces[name] = estimates | {r.solver: r.seconds_per_lp for r in rows if r.seconds}
        return rows

    def _worth_repeating(self, row: Row, rows: list[Row]) -> bool:
        best = fastest_peer(rows)
        if row.solver == OURS or best is None or row.seconds[0] < 2 * self.limits.box:
            return True
        return row.seconds_per_lp < _OUT_OF_THE_RACE * best.seconds_per_lp

    def _estimates(self, name: str) -> dict[str, float]:
        """Each peer's seconds for one LP, from the pilot, which is run now if it has not been."""
        workload, peers = WORKLOADS[name], [peer for peer in self.solvers if peer != OURS]
        if workload.pilot is None or not peers:
            return {}
        if workload.pilot not in self._paces:
            pilot = Races(peers, dataclasses.replace(self.limits, repeats=1, count=1))
            pilot._paces = self._paces
            pilot.run(workload.pilot)
        paces = self._paces[workload.pilot]
        return {p: paces[p] * workload.scale ** PEERS[p].growth for p in peers if p in paces}


def fastest_peer(rows: Sequence[Row]) -> Row | None:
    accurate = [row for row in rows if row.solver != OURS and row.accurate]
    return min(accurate, key=lambda row: row.seconds_per_lp, default=None)


def _attempt(row: Row, action: Callable[[], None]) -> None:
    try:
        action()
    except ModuleNotFoundError as error:
        row.seconds, row.note = [], f"absent: {error.name} is not installed"
    except Exception as error:  # A solver's failure is a result.
        cause = str(error).partition("\n")[0][:100]
        row.seconds, row.note = [], f"failed: {type(error).__name__}: {cause}"
