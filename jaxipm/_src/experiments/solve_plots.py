"""Pictures of one solve: how it converges, and where it walks in two variables."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxipm._src.compat import float64
from jaxipm._src.extras import require
from jaxipm._src.presolve import solve_on_host
from jaxipm._src.problem import INFINITE_BOUND, LP, batch_size
from jaxipm._src.solution import Solution, Status, Trace
from jaxipm._src.solve import solve_batch
from jaxipm._src.sparse import to_dense

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PATH_POINTS = 64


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
        curves = {
            name: np.fmax.reduce([trace.primal_residual, trace.dual_residual, trace.gap])
            for name, trace in _traces(solution).items()
        }
    else:
        label, trace = "relative residuals and gap, and μ", _trace(solution)
        curves = {
            "primal residual": trace.primal_residual,
            "dual residual": trace.dual_residual,
            "gap": trace.gap,
            "μ": trace.mu,
        }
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
    lp = lp.replace(A_eq=to_dense(lp.A_eq), A_ub=to_dense(lp.A_ub))
    if not isinstance(solution, Mapping):
        solution = {} if solution is None else {"iterates": solution}
    walks = {name: trace.x for name, trace in _traces(solution).items()}
    optimum = solve_on_host(lp)
    if not optimum.success:
        raise ValueError(f"this LP has no central path. {optimum.message}")

    normals, limits = _half_planes(lp)
    corners = np.vstack([_vertices(normals, limits), optimum.x])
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
    box = np.concatenate([high + 10 * margin, 10 * margin - low])
    region = _vertices(np.vstack([normals, np.eye(2), -np.eye(2)]), np.concatenate([limits, box]))
    ax.fill(*region.T, facecolor="0.92", edgecolor="0.35", label="feasible region")
    ax.plot(*path.T, color="C0", linewidth=2, label="central path")
    for number, (name, walk) in enumerate(walks.items(), start=1):
        ax.plot(*walk.T, "o--", color=f"C{number}", markersize=4, linewidth=1, label=name)
    ax.plot(*optimum.x, "k*", markersize=12, label="optimum")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x[0]", ylabel="x[1]")
    ax.legend()
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _traces(solutions: Mapping[str, Solution]) -> dict[str, Trace]:
    return {name: _trace(solution) for name, solution in solutions.items()}


def _trace(solution: Solution) -> Trace:
    """The rows of the trace that were reached."""
    if solution.trace is None:
        raise ValueError("this solution has no trace: pass trace=True to solve")
    if np.ndim(solution.status):
        raise ValueError("this solution is a batch: pick one member, as in solution[0]")
    reached = np.isfinite(np.asarray(solution.trace.x)).all(axis=1)
    return Trace(*(np.asarray(field)[reached] for field in solution.trace))


def _central_path(lp: LP, scale: float) -> np.ndarray:
    """Points of the path for μ from far above to far below `scale`, the objective's range."""
    # The point for (c, μ) is the point for (c / μ, 1), so one batch gives the whole path.
    mu = scale * np.geomspace(1e2, 1e-4, _PATH_POINTS)
    with float64():
        points = solve_batch(lp.replace(c=lp.c / mu[:, None]), smoothing=1.0)
    found = np.asarray(points.status) == Status.OPTIMAL
    if not found.any():
        raise ValueError(f"this LP has no central path. {points[0].message}")
    return np.asarray(points.x)[found]


def _half_planes(lp: LP) -> tuple[np.ndarray, np.ndarray]:
    """The feasible region as `normals @ x <= limits`, with normals of unit length."""
    normals, limits = [np.zeros((0, 2))], [np.zeros(0)]
    for A, lower, upper in (
        (np.eye(2), lp.lower, lp.upper),
        (lp.A_ub, lp.b_lb, lp.b_ub),
        (lp.A_eq, lp.b_eq, lp.b_eq),
    ):
        for sign, side in ((-1, lower), (1, upper)):
            if side is not None:
                normals.append(sign * A)
                limits.append(sign * np.broadcast_to(side, len(A)))
    all_normals, all_limits = np.vstack(normals), np.concatenate(limits)
    lengths = np.linalg.norm(all_normals, axis=1)
    kept = (all_limits < INFINITE_BOUND) & (lengths > 0)
    return all_normals[kept] / lengths[kept, None], all_limits[kept] / lengths[kept]


def _vertices(normals: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The feasible crossings of two edges, anticlockwise."""
    found = []
    for pair in map(list, itertools.combinations(range(len(limits)), 2)):
        if abs(np.linalg.det(normals[pair])) > 1e-12:
            point = np.linalg.solve(normals[pair], limits[pair])
            if (normals @ point - limits <= 1e-9 * (np.abs(limits) + np.abs(point).max())).all():
                found.append(point)
    if not found:
        return np.zeros((0, 2))
    points = np.array(found)
    outward = points - points.mean(axis=0)
    return points[np.argsort(np.arctan2(outward[:, 1], outward[:, 0]))]
