"""A linear program with the names that a file gives it, and the draft that a reader fills in."""

import dataclasses
import math
from array import array
from typing import Any, NamedTuple

import numpy as np

from jaxipm._src.formats.errors import FormatError
from jaxipm._src.problem import LP, bound
from jaxipm._src.sparse import SparseMatrix
from jaxipm._src.text import quote


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A linear program with names, as `read` returns it and `write` takes it.

    Attributes:
        lp: The problem.
        row_names: One name for each row of `lp.A_eq`, then one for each row of `lp.A_ub`.
        column_names: One name for each variable.
        name: The name of the model, which may be empty.
        objective_name: The name of the objective, which may be empty.
    """

    lp: LP
    row_names: tuple[str, ...]
    column_names: tuple[str, ...]
    name: str = ""
    objective_name: str = ""

    def __repr__(self) -> str:
        sizes = f"{len(self.row_names)} rows, {len(self.column_names)} columns"
        return f"<Model {self.name!r}: {sizes}>"


def unique_name(wanted: str, taken: set[str]) -> str:
    """Returns `wanted`, with a number after it if it is taken, and marks the result as taken."""
    name, number = wanted, len(taken)
    while name in taken:
        name, number = f"{wanted}_{number}", number + 1
    taken.add(name)
    return name


def limits(lower: Any, upper: Any, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper bounds or sides as vectors, with an infinity for each that is absent."""
    lower = np.full(size, -np.inf if lower is None else lower, float)
    upper = np.full(size, np.inf if upper is None else upper, float)
    return np.minimum(lower, bound(lower)), np.maximum(upper, bound(upper))


class Row(NamedTuple):
    """A constraint `lower <= a @ x <= upper`; `equality` sends it to `A_eq`."""

    name: str
    lower: float
    upper: float
    equality: bool


class Draft:
    """A model being read. Its memory is in step with the file, whatever the dense size."""

    def __init__(self) -> None:
        self.name = self.objective_name = ""
        self.maximize, self.offset = False, 0.0
        self.columns: dict[str, int] = {}
        self.costs: list[float] = []
        self.rows: list[Row] = []
        self.lower: dict[str, float] = {}
        self.upper: dict[str, float] = {}
        # For each rule that was applied, its first message and line, and how often it was.
        self.notes: dict[str, tuple[str, int | None, int]] = {}
        self._upper_lines: dict[str, int] = {}
        self._entries = array("d")

    def column(self, name: str) -> int:
        """The index of a column, which is added if it is new."""
        index = self.columns.setdefault(name, len(self.columns))
        if index == len(self.costs):
            self.costs.append(0.0)
        return index

    def add_entry(self, row: int, column: int, value: float) -> None:
        """Adds to a coefficient of the matrix."""
        self._entries.fromlist([row, column, value])

    def note(self, rule: str, subject: str, line: int | None) -> None:
        """Records that `rule` was applied to `subject`. Each rule gives one warning."""
        text, line, count = self.notes.get(rule) or (rule.format(quote(subject)), line, 0)
        self.notes[rule] = text, line, count + 1

    def note_integer(self, name: str, line: int) -> None:
        self.note("integer variable {} is relaxed to a continuous one", name, line)

    def set_bounds(self, name: str, lower: float | None, upper: float | None, line: int) -> None:
        """Sets the given bounds of a column. A later value replaces an earlier one."""
        if lower == math.inf or upper == -math.inf:
            raise FormatError(f"{quote(name)} has an infinite bound on the wrong side", line)
        self.column(name)
        for bounds, value in ((self.lower, lower), (self.upper, upper)):
            if value is not None:
                if bounds.get(name, value) != value:
                    self.note("a bound of {} is given twice; the last one is used", name, line)
                bounds[name] = value
        if upper is not None:
            self._upper_lines[name] = line

    def bare_uppers(self) -> dict[str, int]:
        """The columns that are given an upper bound and no lower one, and on which line."""
        return {name: line for name, line in self._upper_lines.items() if name not in self.lower}

    def to_model(self, max_entries: int, sparse: bool) -> Model:
        """Builds the model, unless it is to be dense and has more than `max_entries` entries."""
        if not self.columns:  # An LP has at least one variable.
            self.set_bounds("placeholder", 0.0, 0.0, 0)
        m, n = len(self.rows), len(self.columns)
        if m * n > max_entries and not sparse:
            raise FormatError(
                f"the model has {m:,} rows and {n:,} columns: {m * n:,} dense entries "
                f"({8 * m * n / 2**30:.3g} GiB), above the limit of {max_entries:,}; "
                "raise max_entries (--max-entries), or keep it sparse, as read(sparse=True) and "
                "the native engine do"
            )
        order = sorted(range(m), key=lambda index: not self.rows[index].equality)
        rows = [self.rows[index] for index in order]
        k = sum(row.equality for row in rows)
        b_lb, b_ub = limits([row.lower for row in rows[k:]], [row.upper for row in rows[k:]], m - k)
        lower = [self.lower.get(name, 0.0) for name in self.columns]
        bounds = limits(lower, [self.upper.get(name, math.inf) for name in self.columns], n)
        given = {"b_lb": b_lb, "b_ub": b_ub, "lower": bounds[0], "upper": bounds[1]}
        fields: Any = {key: x if np.isfinite(x).any() else None for key, x in given.items()}
        A_eq, A_ub = self._blocks(order, k, sparse)
        if k:
            fields.update(A_eq=A_eq, b_eq=np.array([row.lower for row in rows[:k]]))
        if m > k:  # `A_ub` needs a side, even if none is finite.
            fields.update(A_ub=A_ub, b_ub=b_ub if fields["b_lb"] is None else fields["b_ub"])
        lp = LP(np.array(self.costs), **fields, offset=self.offset, maximize=self.maximize)
        row_names = tuple(row.name for row in rows)
        return Model(lp, row_names, tuple(self.columns), self.name, self.objective_name)

    def _blocks(self, order: list[int], k: int, sparse: bool) -> list[Any]:
        """The first `k` rows in this order and the others, with repeated entries added up."""
        m, n = len(order), len(self.columns)
        rows, columns, values = np.reshape(self._entries, (-1, 3)).T
        places = np.argsort(order)[rows.astype(int)] * n + columns.astype(int)
        if not sparse:
            return np.split(np.bincount(places, values, m * n).reshape(m, n), [k])
        places, which = np.unique(places, return_inverse=True)
        sums = np.bincount(which, values, len(places))
        (rows, columns), values = np.divmod(places[sums != 0], n), sums[sums != 0]
        eq = rows < k
        A_eq = SparseMatrix(values[eq], rows[eq], columns[eq], (k, n))
        return [A_eq, SparseMatrix(values[~eq], rows[~eq] - k, columns[~eq], (m - k, n))]
