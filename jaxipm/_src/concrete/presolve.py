"""Remove empty, free, singleton and parallel rows, and fixed and empty columns.

Each row and column of the matrix is read a fixed number of times, however long the chain of
reductions. Every reduction keeps a vertex a vertex. What presolve finds is only a proposal: the
caller checks it on the original data.
"""

from typing import NamedTuple

import numpy as np

from jaxipm._src.concrete.postsolve import Fix, Merge, Record
from jaxipm._src.concrete.row_form import RowForm, is_ordinary

# Numbers this close, relative to the terms that they were computed from, are the same number.
ROUNDING = 16 * np.finfo(float).eps


class Presolved(NamedTuple):
    """The outcome of presolve.

    Attributes:
        reduced: What is left to solve. It may have no rows and no variables.
        record: What `postsolve` needs.
        farkas: Duals that prove `reduced` infeasible, if presolve met a contradiction.
        ray: A ray of the original problem, which is then unbounded unless it is infeasible.
    """

    reduced: RowForm
    record: Record
    farkas: np.ndarray | None
    ray: np.ndarray | None


def presolve(form: RowForm, tol: float) -> Presolved | None:
    """Reduce an ordinary problem, or return `None` if that does nothing or is not safe.

    Sides that cross by less than `tol`, relative to their size, are taken to meet.
    """
    presolver = _Presolver(form, tol)
    farkas = None
    try:
        with np.errstate(over="raise", invalid="raise", under="ignore"):
            presolver.run()
    except _Contradiction as contradiction:
        farkas = contradiction.duals[presolver.kept]
    except FloatingPointError:
        return None
    if farkas is None and presolver.kept.all():
        return None
    reduced = presolver.reduced()
    if not is_ordinary(reduced):
        return None
    record = Record(form, presolver.kept, presolver.x, presolver.steps)
    return Presolved(reduced, record, farkas, presolver.ray if presolver.ray.any() else None)


class _Contradiction(Exception):
    def __init__(self, duals: np.ndarray) -> None:
        self.duals = duals


class _Presolver:
    def __init__(self, form: RowForm, tol: float) -> None:
        self.form, self.tol = form, max(tol, ROUNDING)
        self.n = len(form.c)
        self.low, self.high = form.low.copy(), form.high.copy()
        # The size of the terms that were moved into each constraint's sides, and may cancel there.
        self.moved = np.zeros(len(form.low))
        self.kept = np.ones(len(form.low), bool)
        self.columns, self.rows = self.kept[: self.n], self.kept[self.n :]  # views
        self.nonzero = form.A != 0
        self.row_counts = self.nonzero.sum(axis=1)
        self.column_counts = self.nonzero.sum(axis=0)
        self.x, self.ray = np.zeros(self.n), np.zeros(self.n)
        self.steps: list[Fix | Merge] = []

    def run(self) -> None:
        free = np.isinf(self.low) & np.isinf(self.high)
        for row in _indices(free[self.n :]):
            self._drop_row(row)
        self._remove_fixed_columns()
        while singletons := _indices(self.rows & (self.row_counts == 1)):
            # Of two rows that agree only to rounding, the first wins: start with the most exact.
            for row in sorted(singletons, key=lambda row: self.moved[self.n + row]):
                (column,) = self._support(row)
                self._merge(row, column, self.form.A[row, column])
            self._remove_fixed_columns()
        self._drop_empty_rows()
        # These empty no row and fix no variable that has a row, so nothing more follows from them.
        self._merge_parallel_rows()
        self._remove_empty_columns()

    def reduced(self) -> RowForm:
        c, A, _, _, offset = self.form
        sides = np.stack([self.low, self.high])
        # Left as it is, what remains of a cancellation would pass for data in very small units.
        sides[np.abs(sides) < ROUNDING * self.moved] = 0.0
        low, high = sides[:, self.kept]
        A = A[np.ix_(self.rows, self.columns)]
        return RowForm(c[self.columns], A, low, high, offset + c @ self.x)

    def _remove_fixed_columns(self) -> None:
        columns = np.flatnonzero(self.columns & (self.low == self.high)[: self.n])
        if not len(columns):
            return
        values, block = self.low[columns], self.form.A[:, columns]
        shift = block @ values
        self.low[self.n :] -= shift
        self.high[self.n :] -= shift
        self.moved[self.n :] += np.abs(block) @ (np.abs(values) + self.moved[columns])
        self.row_counts -= np.count_nonzero(block, axis=1)
        self._fix(columns, values)

    def _drop_empty_rows(self) -> None:
        for row in _indices(self.rows & (self.row_counts == 0)):
            index = self.n + row
            self._require_overlap(self.low[index], 0.0, self.moved[index], {index: 1.0})
            self._require_overlap(0.0, self.high[index], self.moved[index], {index: -1.0})
            self.kept[index] = False

    def _merge_parallel_rows(self) -> None:
        first_seen: dict[int, int] = {}
        for row in _indices(self.rows):
            support = self._support(row)
            entries = self.form.A[row, support]
            # Rounding the key lets rows meet that are parallel as decimals but not as floats.
            shape = (entries / np.copysign(np.abs(entries).max(), entries[0])).astype(np.float32)
            first = first_seen.setdefault(hash((support.tobytes(), shape.tobytes())), row)
            if first != row and np.array_equal(support, self._support(first)):
                ratios = entries / self.form.A[first, support]
                if np.ptp(ratios) < ROUNDING * abs(ratios[0]):
                    self._merge(row, self.n + first, ratios[0])

    def _remove_empty_columns(self) -> None:
        columns = np.flatnonzero(self.columns & (self.column_counts == 0))
        c, low, high = self.form.c[columns], self.low[columns], self.high[columns]
        nearest = np.where(np.abs(low) <= np.abs(high), low, high)
        nearest[np.isinf(nearest)] = 0.0
        best = np.select([c > 0, c < 0], [low, high], nearest)
        self.ray[columns] = np.where(np.isinf(best), np.sign(best), 0.0)
        self._fix(columns, np.where(np.isinf(best), nearest, best))

    def _merge(self, row: int, target: int, ratio: float) -> None:
        """Remove a row that is `ratio` times constraint `target`, which takes its sides."""
        source = self.n + row
        low, high = sorted((self.low[source] / ratio, self.high[source] / ratio))
        old_low, old_high = self.low[target], self.high[target]
        moved = max(self.moved[source] / abs(ratio), self.moved[target])
        self._require_overlap(low, old_high, moved, {source: 1 / ratio, target: -1.0})
        self._require_overlap(old_low, high, moved, {source: -1 / ratio, target: 1.0})

        # A new side that reaches the opposite one, to rounding, closes the interval exactly there.
        gave_low, gave_high = low > old_low, high < old_high
        if gave_low and old_high - low <= ROUNDING * (abs(low) + moved):
            low = high = old_high
        elif gave_high and high - old_low <= ROUNDING * (abs(high) + moved):
            low = high = old_low
        if gave_low or gave_high:
            self.low[target], self.high[target] = max(low, old_low), min(high, old_high)
            self.moved[target] = moved
            self.steps.append(Merge(source, target, ratio, gave_low, gave_high))
        self._drop_row(row)

    def _require_overlap(
        self, low: float, high: float, moved: float, proof: dict[int, float]
    ) -> None:
        """Stop unless `low ≤ high` to the tolerance. `proof` has the duals that show otherwise."""
        if low > high and low - high > self.tol * (1 + abs(low) + abs(high) + moved):
            duals = np.zeros(len(self.kept))
            duals[list(proof)] = list(proof.values())
            raise _Contradiction(duals)

    def _fix(self, columns: np.ndarray, values: np.ndarray) -> None:
        self.x[columns] = values
        self.columns[columns] = False
        self.steps.append(Fix(columns))

    def _drop_row(self, row: int) -> None:
        self.rows[row] = False
        self.column_counts[self._support(row)] -= 1

    def _support(self, row: int) -> np.ndarray:
        return np.flatnonzero(self.nonzero[row] & self.columns)


def _indices(mask: np.ndarray) -> list[int]:
    return np.flatnonzero(mask).tolist()
