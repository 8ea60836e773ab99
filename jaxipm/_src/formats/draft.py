"""The sparse model that a reader fills in, and its conversion to a `Model`."""

import dataclasses
import math
from array import array

import numpy as np

from jaxipm._src.formats.errors import FormatError, quote
from jaxipm._src.formats.model import Model
from jaxipm._src.problem import INFINITE_BOUND, LP
from jaxipm._src.sparse import SparseMatrix


@dataclasses.dataclass
class Row:
    """A constraint `lower <= a @ x <= upper`; `equality` sends it to `A_eq`."""

    name: str
    lower: float
    upper: float
    equality: bool


@dataclasses.dataclass
class Note:
    """A warning, with the line of its first cause and the number of causes."""

    text: str
    line: int | None
    count: int = 1


class Draft:
    """A model being read. Its memory is in step with the file, whatever the dense size."""

    def __init__(self) -> None:
        self.name = ""
        self.objective_name = ""
        self.maximize = False
        self.offset = 0.0
        self.columns: dict[str, int] = {}
        self.costs: list[float] = []
        self.rows: list[Row] = []
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.notes: dict[str, Note] = {}
        self._upper_lines: dict[str, int] = {}
        self._entry_rows = array("i")
        self._entry_columns = array("i")
        self._entry_values = array("d")

    def column(self, name: str) -> int:
        """The index of a column, which is added if it is new."""
        index = self.columns.setdefault(name, len(self.columns))
        if index == len(self.costs):
            self.costs.append(0.0)
        return index

    def add_entry(self, row: int, column: int, value: float) -> None:
        """Adds to a coefficient of the matrix."""
        self._entry_rows.append(row)
        self._entry_columns.append(column)
        self._entry_values.append(value)

    def note(self, rule: str, subject: str, line: int | None) -> None:
        """Records that `rule` was applied to `subject`. Each rule gives one warning."""
        if rule in self.notes:
            self.notes[rule].count += 1
        else:
            self.notes[rule] = Note(rule.format(quote(subject)), line)

    def note_integer(self, name: str, line: int) -> None:
        """Records that a column lost its integrality."""
        self.note("integer variable {} is relaxed to a continuous one", name, line)

    def set_bounds(self, name: str, lower: float | None, upper: float | None, line: int) -> None:
        """Sets the given bounds of a column. A later value replaces an earlier one."""
        if lower == math.inf or upper == -math.inf:
            raise FormatError(f"{quote(name)} has an infinite bound on the wrong side", line)
        column = self.column(name)
        for bounds, value in ((self.lower, lower), (self.upper, upper)):
            if value is not None:
                if bounds.get(column, value) != value:
                    self.note("a bound of {} is given twice; the last one is used", name, line)
                bounds[column] = value
        if upper is not None:
            self._upper_lines[name] = line

    def bare_uppers(self) -> list[tuple[str, int, float]]:
        """The name, line and value of each upper bound whose column is given no lower one."""
        return [
            (name, line, self.upper[self.columns[name]])
            for name, line in self._upper_lines.items()
            if self.columns[name] not in self.lower
        ]

    def to_model(self, max_entries: int, sparse: bool) -> Model:
        """Builds the model, unless it is to be dense and has more than `max_entries` entries."""
        if not self.columns:  # An LP has at least one variable.
            self.upper[self.column("placeholder")] = 0.0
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
        m_eq = sum(row.equality for row in rows)
        A_eq, A_ub = (self._sparse_blocks if sparse else self._blocks)(order, m_eq)
        b_lb = open_ended(np.array([row.lower for row in rows[m_eq:]]), -1)
        b_ub = open_ended(np.array([row.upper for row in rows[m_eq:]]), +1)
        has_lower_sides = bool(np.isfinite(b_lb).any())
        has_upper_sides = bool(np.isfinite(b_ub).any()) or (m > m_eq and not has_lower_sides)
        lower = open_ended(_scatter(self.lower, 0.0, n), -1)
        upper = open_ended(_scatter(self.upper, math.inf, n), +1)
        lp = LP(
            np.array(self.costs, dtype=np.float64),
            A_eq=A_eq if m_eq else None,
            b_eq=np.array([row.lower for row in rows[:m_eq]]) if m_eq else None,
            A_ub=A_ub if m > m_eq else None,
            b_ub=b_ub if has_upper_sides else None,
            b_lb=b_lb if has_lower_sides else None,
            lower=lower if np.isfinite(lower).any() else None,
            upper=upper if np.isfinite(upper).any() else None,
            offset=np.float64(self.offset),
            maximize=self.maximize,
        )
        row_names = tuple(row.name for row in rows)
        return Model(lp, row_names, tuple(self.columns), self.name, self.objective_name)

    def _entries(self, order: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = np.argsort(order)[np.asarray(self._entry_rows)]
        return rows, np.asarray(self._entry_columns), np.asarray(self._entry_values)

    def _blocks(self, order: list[int], m_eq: int) -> list[np.ndarray]:
        rows, columns, values = self._entries(order)
        matrix = np.zeros((len(order), len(self.columns)))
        np.add.at(matrix, (rows, columns), values)
        return np.split(matrix, [m_eq])

    def _sparse_blocks(self, order: list[int], m_eq: int) -> list[SparseMatrix]:
        """The nonzeros of `_blocks`, row by row."""
        rows, columns, values = self._entries(order)
        m, n = len(order), len(self.columns)
        places, which = np.unique(rows.astype(np.int64) * n + columns, return_inverse=True)
        sums = np.bincount(which, values, len(places))
        (rows, columns), values = np.divmod(places[sums != 0], n), sums[sums != 0]
        k = np.searchsorted(rows, m_eq)
        return [
            SparseMatrix(values[:k], rows[:k], columns[:k], (m_eq, n)),
            SparseMatrix(values[k:], rows[k:] - m_eq, columns[k:], (m - m_eq, n)),
        ]


def _scatter(values: dict[int, float], default: float, size: int) -> np.ndarray:
    vector = np.full(size, default)
    vector[list(values)] = list(values.values())
    return vector


def open_ended(limits: np.ndarray, direction: int) -> np.ndarray:
    """Turns the limits that count as absent, in `direction` (+1 or -1), into infinities."""
    return np.where(direction * limits >= INFINITE_BOUND, direction * math.inf, limits)
