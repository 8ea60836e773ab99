"""Pictures of one solve: how it converges, and where it walks in two variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxipm._src.canonical import to_form
from jaxipm._src.compat import float64
from jaxipm._src.experiments.rows import RESIDUALS
from jaxipm._src.extras import require
from jaxipm._src.presolve import solve_on_host
from jaxipm._src.problem import LP, batch_size
from jaxipm._src.solution import Solution
from jaxipm._src.solve import solve_batch

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_convergence(
    solution: Solution | Mapping[str, Solution], *, ax: Axes | None = None
) -> Axes:
    """Draws the residuals, the gap and μ of a solve against its iterations.

    Args:
        solution: What `solve(lp, trace=True)` returned. Given a dictionary from labels to such
            solutions, it draws for each the largest of its two residuals and its gap.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes. `ax.figure.savefig(path)` saves the picture.
    """
    if isinstance(solution, Mapping):
        label = "largest residual or gap"
        curves = {name: np.fmax.reduce(_trace(each, *RESIDUALS)) for name, each in solution.items()}
    else:
        label, names = "relative residuals and gap, and μ", ("primal residual", "dual residual")
        curves = dict(zip((*names, "gap", "μ"), _trace(solution, *RESIDUALS, "mu"), strict=True))
    ax = _axes(ax)
    for name, values in curves.items():
        shown = name if values.any() else f"{name} (zero throughout)"
        ax.plot(np.where(values > 0, values, np.nan), marker=".", label=shown)
    ax.set(yscale="log", xlabel="iteration", ylabel=label)
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def plot_central_path(
    lp: LP, solution: Solution | Mapping[str, Solution] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draws the feasible region of an LP in two variables, its central path and its optimum.

    The path is the curve of `solve(lp, smoothing=μ).x` as μ falls to zero.

    Args:
        lp: One LP with two variables.
        solution: What `solve(lp, trace=True)` returned, or a dictionary from labels to such
            solutions. Their iterates are drawn too.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes. `ax.figure.savefig(path)` saves the picture.

    Raises:
        ValueError: If the LP is a batch, has more or fewer variables, or has no central path.
    """
    require("matplotlib", "plot")
    if batch_size(lp) is not None or lp.c.shape != (2,):
        raise ValueError(f"the central path is drawn for one LP with two variables, not {lp!r}")
    lp = jax.tree.map(lambda leaf: np.asarray(leaf, float), lp)
    if not isinstance(solution, Mapping):
        solution = {} if solution is None else {"iterates": solution}
    walks = {name: _trace(each, "x")[0] for name, each in solution.items()}
    optimum = solve_on_host(lp)
    if not optimum.success:
        raise ValueError(f"this LP has no central path. {optimum.message}")

    corners = np.vstack([_vertices(_half_planes(lp)), optimum.x])
    extent = np.ptp(corners, axis=0)
    extent = np.where(extent > 1e-6 * extent.max(), extent, max(extent.max(), 1.0))
    path = _central_path(lp, scale=float(np.abs(lp.c) @ extent) or 1.0)
    # In an open region the path comes from infinity, so only its last stretch is in view.
    near = path[(np.abs(path - optimum.x) <= 1.5 * extent).all(axis=1)]
    shown = np.vstack([corners, near, *walks.values()])
    margin = 0.08 * np.maximum(np.ptp(shown, axis=0), extent)
    low, high = shown.min(axis=0) - margin, shown.max(axis=0) + margin

    ax = _axes(ax)
    # Clipped well outside the view, so that an open side shows no edge.
    box = np.c_[np.r_[np.eye(2), -np.eye(2)], np.r_[high + 10 * margin, 10 * margin - low]]
    region = _vertices(np.vstack([_half_planes(lp), box]))
    ax.fill(*region.T, facecolor="0.92", edgecolor="0.35", label="feasible region")
    ax.plot(*path.T, color="C0", linewidth=2, label="central path")
    for number, (name, walk) in enumerate(walks.items(), start=1):
        ax.plot(*walk.T, "o--", color=f"C{number}", markersize=4, linewidth=1, label=name)
    ax.plot(*optimum.x, "k*", markersize=12, label="optimum")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x[0]", ylabel="x[1]")
    ax.legend()
    return ax


def _axes(ax: Axes | None) -> Axes:
    return ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _trace(solution: Solution, *fields: str) -> list[np.ndarray]:
    """Fields of the trace, as far as it reached."""
    if solution.trace is None:
        raise ValueError("this solution has no trace: pass trace=True to solve")
    if np.ndim(solution.status):
        raise ValueError("this solution is a batch: pick one member, as in solution[0]")
    reached = np.isfinite(np.asarray(solution.trace.x)).all(axis=1)
    return [np.asarray(getattr(solution.trace, field))[reached] for field in fields]


def _central_path(lp: LP, scale: float) -> np.ndarray:
    """Points of the path for μ from far above to far below `scale`, the objective's range."""
    # The point for (c, μ) is the point for (c / μ, 1), so one batch gives the whole path.
    mu = scale * np.geomspace(1e2, 1e-4, num=64)
    with float64():
        points = solve_batch(lp.replace(c=lp.c / mu[:, None]), smoothing=1.0)
    if not (found := np.asarray(points.success)).any():
        raise ValueError(f"this LP has no central path. {points[0].message}")
    return np.asarray(points.x)[found]


def _half_planes(lp: LP) -> np.ndarray:
    """The feasible region as rows `[a, b]` that mean `a @ x <= b`."""
    form = to_form(lp, sparse=True)
    normals = np.vstack([np.eye(2), form.A.toarray()])
    return np.vstack([-np.c_[normals, form.low], np.c_[normals, form.high]])


def _vertices(planes: np.ndarray) -> np.ndarray:
    """The feasible crossings of two edges, anticlockwise."""
    planes = planes[np.isfinite(planes[:, 2]) & planes[:, :2].any(axis=1)]
    A, b = np.hsplit(planes / np.hypot(planes[:, :1], planes[:, 1:2]), [2])
    pairs = np.transpose(np.triu_indices(len(A), 1))
    pairs = pairs[abs(np.linalg.det(A[pairs])) > 1e-12]
    crossings = np.linalg.solve(A[pairs], b[pairs])
    feasible = [(A @ x - b <= 1e-9 * (abs(b) + abs(x).max())).all() for x in crossings]
    points = crossings[feasible, :, 0]
    outward = points - points.sum(axis=0) / max(len(points), 1)
    return points[np.argsort(np.arctan2(outward[:, 1], outward[:, 0]))]
