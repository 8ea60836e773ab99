"""The entry point for a batch of LPs."""

from typing import Any

from jaxipm._src.options import refuse_unknown
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution
from jaxipm._src.solve import OPTION_NAMES, run


def solve_batch(
    lp: LP,
    *,
    method: str = "auto",
    linear_solver: str = "auto",
    start: str | None = None,
    tol: Any = None,
    max_iter: Any = None,
    smoothing: Any = 0.0,
    vertex: bool = False,
    warm_start: Solution | None = None,
    trace: bool = False,
    engine: str = "auto",
    **unknown: Any,
) -> Solution:
    """Solve a batch of linear programs, in chunks, so that working memory stays bounded.

    Each member gets its own status, and one that fails leaves the others untouched. It also works
    under `jit` and `grad`, where an array that the members share gets the sum of their gradients.

    Args:
        lp: The problems. An array is batched if it has a leading axis more than in one problem,
            and is otherwise shared.
        method: As in `solve`.
        linear_solver: As in `solve`.
        start: As in `solve`.
        tol: As in `solve`.
        max_iter: As in `solve`; it holds for each member.
        smoothing: As in `solve`: one μ for all, or one for each member.
        vertex: As in `solve`.
        warm_start: A solution for each member, or a single one for all.
        trace: As in `solve`.
        engine: As in `solve`.

    Returns:
        A `Solution` whose fields have the members along their first axis.

    Raises:
        ValueError: If `lp` is a single LP, or an option is unknown or out of range.
    """
    refuse_unknown(unknown, OPTION_NAMES)
    return run(
        lp,
        batch=True,
        method=method,
        linear_solver=linear_solver,
        start=start,
        tol=tol,
        max_iter=max_iter,
        smoothing=smoothing,
        vertex=vertex,
        warm_start=warm_start,
        trace=trace,
        engine=engine,
    )
