"""The pictures of a stored sweep."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxipm._src.experiments.pictures import save_picture
from jaxipm._src.experiments.profiles import performance_profile
from jaxipm._src.experiments.results import load
from jaxipm._src.experiments.rows import (
    Rows,
    groups,
    is_generated,
    is_solved,
    largest_residual,
    take,
)
from jaxipm._src.experiments.settings import size_name
from jaxipm._src.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX"
_CURVE_POINTS = 1000
# An error of exactly zero is drawn here, because the axis is logarithmic.
_SMALLEST_ERROR = 1e-17


def plot(folder: str | os.PathLike[str]) -> list[Path]:
    """Saves the pictures of a sweep in its folder, and returns their paths.

    They are `profile-time.png` and `profile-iterations.png` (performance profiles), `time.png` and
    `iterations.png` (against size), and `accuracy.png`. A file of yours with such a name is kept,
    and the picture gets a number. A sweep that is not finished is drawn as far as it has come.

    Raises:
        ModuleNotFoundError: Matplotlib is not installed.
        FileNotFoundError: The folder holds no sweep.
        ValueError: The sweep is damaged, or has no rows yet.
    """
    require("matplotlib", "plot")
    folder = Path(folder).expanduser()
    rows = load(folder)
    if not len(rows["index"]):
        raise ValueError(f"the sweep in {folder} has no rows yet; run it first")
    return [save_picture(figure, folder, stem) for stem, figure in sweep_figures(rows)]


def sweep_figures(rows: Rows) -> Iterator[tuple[str, Figure]]:
    solvers = _by_solver(rows)
    for stem, column, label in (
        ("time", "solve_time_seconds", "seconds for each LP, compilation apart"),
        ("iterations", "iterations", "iterations"),
    ):
        figure, (axes,) = _figure(panels=1)
        _draw_profile(axes, solvers, column)
        axes.set_title(f"Performance profile: {stem}")
        yield f"profile-{stem}", _with_legend(figure)

        figure, (axes,) = _figure(panels=1)
        draw = _draw_against_sizes if is_generated(rows) else _draw_against_entries
        draw(axes, solvers, column)
        axes.set(ylabel=label, title=f"{stem.capitalize()} against size, of the solved problems")
        if stem == "iterations":
            axes.set_ylim(bottom=0)
        elif is_solved(rows).any():
            axes.set_yscale("log")
        yield stem, _with_legend(figure)
    yield "accuracy", _accuracy_figure(solvers)


def _by_solver(rows: Rows) -> dict[str, Rows]:
    """The columns that are drawn, for each pair of a method and a linear solver."""
    drawn = {name: column for name, column in rows.items() if name not in ("problem", "message")}
    return {
        " / ".join(solver): take(drawn, positions)
        for solver, positions in groups(rows["method"], rows["linear_solver"])
    }


def _styled(solvers: dict[str, Rows]) -> Iterator[tuple[Rows, dict[str, Any]]]:
    for number, (label, rows) in enumerate(solvers.items()):
        line = _LINES[(number + number // 20) % len(_LINES)]
        yield rows, {"label": label, "color": f"C{number % 10}", "linestyle": line}


def _figure(panels: int) -> tuple[Figure, list[Axes]]:
    # Without pyplot, so that no window opens and the user's backend stays as it is.
    figure = require("matplotlib.figure", "plot").Figure(
        figsize=(4.5 + 3.2 * panels, 4.4), layout="constrained"
    )
    all_axes = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in all_axes:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    return figure, all_axes


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    if handles:
        figure.legend(
            handles,
            labels,
            loc="outside right upper",
            title="method / linear solver",
            fontsize="small",
            ncols=1 + len(handles) // 19,
        )
        figure.set_figwidth(figure.get_figwidth() + 2.2 * (len(handles) // 19))
    return figure


def costs_in_common(solvers: dict[str, Rows], column: str) -> np.ndarray:
    """`(problems, solvers)` costs, NaN if unsolved, of the problems that every solver has met."""
    keys = [np.stack([rows["m"], rows["n"], rows["index"]], axis=1) for rows in solvers.values()]
    _, problem, met = np.unique(np.vstack(keys), axis=0, return_inverse=True, return_counts=True)
    solver = np.repeat(np.arange(len(keys)), [len(key) for key in keys])
    costs = np.full((len(met), len(keys)), np.nan)
    costs[problem.ravel(), solver] = np.concatenate(
        [np.where(is_solved(rows), rows[column], np.nan) for rows in solvers.values()]
    )
    return costs[met == len(keys)]


def _draw_profile(axes: Axes, solvers: dict[str, Rows], column: str) -> None:
    costs = costs_in_common(solvers, column)
    axes.set(xlabel="within this factor of the best", ylabel=f"share of {len(costs):,} problems")
    if not len(costs):
        return
    factors, shares = performance_profile(costs)
    end = max(2.0, factors[-1] ** 1.08)
    for share, (_, style) in zip(shares.T, _styled(solvers), strict=True):
        axes.step(np.append(factors, end), np.append(share, share[-1]), where="post", **style)
    axes.set_xscale("log", base=2)
    axes.set(xlim=(1, end), ylim=(-0.02, 1.02))
    if end < 4:
        axes.set_xticks([tick for tick in (1, 1.25, 1.5, 2, 2.5, 3) if tick <= end])
    axes.xaxis.set_major_formatter("{x:g}")


def _draw_against_sizes(axes: Axes, solvers: dict[str, Rows], column: str) -> None:
    """The median at each size, with a bar from the 10th to the 90th percentile."""
    by_size = [dict(groups(rows["m"], rows["n"])) for rows in solvers.values()]
    sizes = sorted(set().union(*by_size), key=lambda size: (size[0] * size[1], size))
    markers = itertools.cycle(_MARKERS)
    for number, (rows, style) in enumerate(_styled(solvers)):
        solved = is_solved(rows)
        figures = np.full((3, len(sizes)), np.nan)
        for size, positions in by_size[number].items():
            if len(values := rows[column][positions[solved[positions]]]):
                figures[:, sizes.index(size)] = np.percentile(values, [10, 50, 90])
        low, median, high = figures
        # Solvers stand side by side, so that equal figures do not hide each other.
        places = np.arange(len(sizes)) + 0.2 * ((number + 0.5) / len(solvers) - 0.5)
        axes.errorbar(places, median, [median - low, high - median], marker=next(markers), **style)
    axes.set_xticks(range(len(sizes)), map(size_name, sizes), rotation=45 * (len(sizes) > 6))
    axes.set_xlim(-0.4, len(sizes) - 0.6)
    axes.set_xlabel("rows x columns (median, and 10th to 90th percentile)")


def _draw_against_entries(axes: Axes, solvers: dict[str, Rows], column: str) -> None:
    """A point for each model file."""
    for (rows, style), marker in zip(_styled(solvers), itertools.cycle(_MARKERS)):
        solved = is_solved(rows)
        entries = np.maximum(rows["m"] * rows["n"], 1)[solved]
        style |= {"linestyle": "none", "marker": marker, "fillstyle": "none"}
        axes.plot(entries, rows[column][solved], **style)
        if solved.any():
            axes.set_xscale("log")
    axes.set_xlabel("rows times columns")


def _errors(rows: Rows) -> dict[str, np.ndarray]:
    """Each measure of error, where it is known, for the rows that claim an optimum."""
    errors = {
        "relative error in x": rows["x_error"],
        "relative error in the objective": rows["objective_error"],
        "largest residual or gap": largest_residual(rows),
    }
    optimal = rows["status"] == "optimal"
    return {name: error[optimal & np.isfinite(error)] for name, error in errors.items()}


def _accuracy_figure(solvers: dict[str, Rows]) -> Figure:
    errors = [_errors(rows) for rows in solvers.values()]
    measures = [name for name in errors[0] if any(len(error[name]) for error in errors)]
    figure, panels = _figure(panels=max(len(measures), 1))
    if not measures:
        _draw_share_solved(panels[0], solvers)
        return figure
    for axes, measure in zip(panels, measures, strict=True):
        end = 3 * max(error[measure].max(initial=10 * _SMALLEST_ERROR) for error in errors)
        for error, (rows, style) in zip(errors, _styled(solvers), strict=True):
            values = np.sort(np.maximum(error[measure], _SMALLEST_ERROR))
            ranks = np.linspace(0, len(values) - 1, min(len(values), _CURVE_POINTS)).astype(int)
            x = np.concatenate([values[:1] if len(values) else [end], values[ranks], [end]])
            y = np.concatenate([[0], ranks + 1, [len(values)]]) / len(rows["index"])
            axes.step(x, y, where="post", **style)
        axes.set(xscale="log", xlabel=measure, ylim=(-0.02, 1.02))
    panels[0].set_ylabel("share of problems that are optimal within this")
    panels[len(panels) // 2].set_title("Accuracy")
    return _with_legend(figure)


def _draw_share_solved(axes: Axes, solvers: dict[str, Rows]) -> None:
    """Without an optimum there is no error to measure, only whether the verdict is right."""
    for rows, style in _styled(solvers):
        axes.barh(style["label"], is_solved(rows).mean(), height=0.6, color=style["color"])
    axes.set(xlim=(0, 1), xlabel="share of problems with the right verdict", title="Accuracy")
    axes.invert_yaxis()
