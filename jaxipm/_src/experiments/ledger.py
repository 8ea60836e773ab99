"""Which rows of a sweep exist, in one byte for each row."""

from __future__ import annotations

import numpy as np

from jaxipm._src.experiments.rows import Rows, groups
from jaxipm._src.experiments.settings import Generated, Settings, Size


class Ledger:
    """A row is known by its size (`None` for model files), its solver and its index."""

    def __init__(self, settings: Settings) -> None:
        problems = settings.problems
        self._generated = isinstance(problems, Generated)
        sizes, count = (
            (problems.sizes, problems.count)
            if isinstance(problems, Generated)
            else ((None,), len(problems.names))
        )
        self._present = {
            (size, solver): np.zeros(count, bool) for size in sizes for solver in settings.solvers
        }

    @property
    def complete(self) -> bool:
        return all(present.all() for present in self._present.values())

    def missing(
        self, size: Size | None, solver: tuple[str, str], indices: np.ndarray
    ) -> np.ndarray:
        return ~self._present[size, solver][indices]

    def enter(self, rows: Rows) -> None:
        """Marks stored rows as present. Raises `ValueError` for a stranger or a repeat."""
        keys = (rows[name] for name in ("m", "n", "method", "linear_solver"))
        for (m, n, method, linear_solver), positions in groups(*keys):
            size = (int(m), int(n)) if self._generated else None
            present = self._present.get((size, (method, linear_solver)), np.zeros(0, bool))
            for position, index in zip(positions, rows["index"][positions].tolist(), strict=True):
                known = 0 <= index < len(present)
                if not known or present[index]:
                    fault = "appears twice" if known else "does not belong to this sweep"
                    raise ValueError(
                        f"the row of {rows['problem'][position]!r} for {method!r} and "
                        f"{linear_solver!r} {fault}; delete it"
                    )
                present[index] = True
