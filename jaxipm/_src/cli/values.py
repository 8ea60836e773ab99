"""`jaxipm solve --values`: a solution under the names that the file gave."""

from typing import Any, NamedTuple

import numpy as np

from jaxipm._src.cli import terminal
from jaxipm._src.formats import Model
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status
from jaxipm._src.sparse import SparseMatrix


class _Constraints(NamedTuple):
    """The rows, or the columns with their bounds. `None` is what the status gives no meaning."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    values: np.ndarray | None
    duals: np.ndarray | None

    def conflict(self) -> list[tuple[int, str]]:
        """The index and side of each that a Farkas certificate uses. Crossed sides need none."""
        assert self.duals is not None
        crossed = self.lower > self.upper
        return [
            (index, "both" if crossed[index] else "lower" if self.duals[index] > 0 else "upper")
            for index in np.flatnonzero(crossed | (self.duals != 0)).tolist()
        ]


def named_values(model: Model, solution: Solution) -> dict[str, Any]:
    """The fields that `--values` adds to a line of JSON."""
    columns, rows = _constraints(model, solution)
    fields = {
        "x": _by_name(columns.names, columns.values),
        "z": _by_name(columns.names, columns.duals),
        "activity": _by_name(rows.names, rows.values),
        "y": _by_name(rows.names, rows.duals),
    }
    if solution.status == Status.INFEASIBLE:
        fields["certificate"] = {
            key: {part.names[index]: side for index, side in part.conflict()}
            for key, part in (("rows", rows), ("bounds", columns))
        }
    return fields


def print_values(file: str, model: Model, solution: Solution) -> None:
    columns, rows = _constraints(model, solution)
    if solution.status == Status.INFEASIBLE:
        lines = [*_conflict_lines("row", rows), *_conflict_lines("bound", columns)]
        title = f"{file} is infeasible: these cannot all hold"
        terminal.print_table(("kind", "name", "side", "weight"), lines, text_columns=3, title=title)
    elif solution.status == Status.UNBOUNDED:
        title = f"{file} is unbounded: the objective improves without end along this ray"
        lines = [
            (name, _number(step)) for name, step in zip(columns.names, solution.x, strict=True)
        ]
        terminal.print_table(("column", "direction"), lines, title=title)
    else:
        title = file if solution.success else f"{file} has no verdict: this is the last point"
        terminal.print_table(("column", "value", "reduced cost"), _lines(columns), title=title)
        if rows.names:
            terminal.print_line()
            terminal.print_table(("row", "activity", "dual"), _lines(rows))
    terminal.print_line()


def _constraints(model: Model, solution: Solution) -> tuple[_Constraints, _Constraints]:
    lp, n = model.lp, len(model.column_names)
    m_eq, m_ub = len(solution.y_eq), len(solution.y_ub)
    b_eq = _sides(lp.b_eq, 0.0, m_eq)
    bounds = _sides(lp.lower, -np.inf, n), _sides(lp.upper, np.inf, n)
    sides = (
        np.concatenate([b_eq, _sides(lp.b_lb, -np.inf, m_ub)]),
        np.concatenate([b_eq, _sides(lp.b_ub, np.inf, m_ub)]),
    )
    x, activity, z, y = None, None, None, None
    if solution.status == Status.INFEASIBLE:
        from jaxipm._src.cli.conflict import with_small_certificate  # It imports SciPy.

        limits = map(np.concatenate, zip(bounds, sides, strict=True))
        solution = with_small_certificate(lp, solution, *limits)
    else:
        x, activity = solution.x, _activity(lp, solution.x)
    if solution.status != Status.UNBOUNDED:
        z, y = solution.z, np.concatenate([solution.y_eq, solution.y_ub])
    return (
        _Constraints(model.column_names, *bounds, x, z),
        _Constraints(model.row_names, *sides, activity, y),
    )


def _sides(given: np.ndarray | None, absent: float, size: int) -> np.ndarray:
    return np.broadcast_to(absent if given is None else given, size)


def _activity(lp: LP, x: np.ndarray) -> np.ndarray:
    products = [
        np.bincount(A.rows, A.values * x[A.columns], A.shape[0])
        if isinstance(A, SparseMatrix)
        else A @ x
        for A in (lp.A_eq, lp.A_ub)
        if A is not None
    ]
    return np.concatenate([np.zeros(0), *products])


def _by_name(names: tuple[str, ...], values: np.ndarray | None) -> dict[str, Any] | None:
    if values is None:
        return None
    numbers = (values + 0.0).astype(object)
    numbers[~np.isfinite(values)] = None
    return dict(zip(names, numbers, strict=True))


def _lines(part: _Constraints) -> list[tuple[str, ...]]:
    assert part.values is not None and part.duals is not None
    cells = (map(_number, numbers.tolist()) for numbers in (part.values, part.duals))
    return list(zip(part.names, *cells, strict=True))


def _conflict_lines(kind: str, part: _Constraints) -> list[tuple[str, ...]]:
    assert part.duals is not None
    lines: list[tuple[str, ...]] = []
    for index, side in part.conflict():
        lower, upper = _number(part.lower[index]), _number(part.upper[index])
        texts = {"lower": f">= {lower}", "upper": f"<= {upper}", "both": f">= {lower}, <= {upper}"}
        lines.append((kind, part.names[index], texts[side], _number(part.duals[index])))
    return lines


def _number(value: float) -> str:
    return format(value + 0.0, ".12g")
