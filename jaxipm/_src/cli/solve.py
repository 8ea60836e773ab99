"""`jaxipm solve`: solve model files."""

import dataclasses
import json
import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxipm._src.cli import terminal
from jaxipm._src.names import ENGINES, LINEAR_SOLVERS, METHODS, STARTS

if TYPE_CHECKING:
    from jaxipm._src.formats import Model
    from jaxipm._src.solution import Solution

_VERDICTS = ("optimal", "infeasible", "unbounded")
_TRACE_COLUMNS = {
    "mu": ".3e",
    "primal_residual": ".2e",
    "dual_residual": ".2e",
    "gap": ".2e",
    "primal_step": ".4f",
    "dual_step": ".4f",
}


@dataclasses.dataclass(frozen=True)
class _Outcome:
    file: str
    status: str
    objective: float = math.nan
    iterations: int | None = None
    error: str | None = None


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a positive number")
    return value


def _choice(names: tuple[str, ...], default: str) -> Any:
    return typer.Option(
        callback=terminal.one_of(names),
        metavar="NAME",
        help=f"One of {', '.join(names)}. By default, {default}.",
    )


def solve(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="MPS or CPLEX LP files, gzipped or not.")
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each file, not a table.")
    ] = False,
    values: Annotated[
        bool,
        typer.Option(
            "--values", help="Print values and duals by name, or what makes a model infeasible."
        ),
    ] = False,
    engine: Annotated[str | None, _choice(ENGINES, "auto")] = None,
    method: Annotated[str | None, _choice(METHODS, "auto")] = None,
    linear_solver: Annotated[str | None, _choice(LINEAR_SOLVERS, "auto")] = None,
    start: Annotated[str | None, _choice(STARTS, "the method's own")] = None,
    tol: Annotated[
        float | None,
        typer.Option(callback=_positive, help="The bound on the relative residuals and gap."),
    ] = None,
    max_iter: Annotated[
        int | None, typer.Option(min=0, help="The most iterations for one file.")
    ] = None,
    max_entries: Annotated[
        int | None,
        typer.Option(min=0, help="The most rows times columns to make dense. By default, 2^28."),
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Print every iteration. Skips presolve.")
    ] = False,
) -> None:
    """Solve the linear programs in model files.

    The exit code is 0 when every file is found optimal, infeasible or unbounded, and 1 otherwise.
    """
    # The JAX engine needs a dense matrix, and `read` holds that to the user's limit.
    dense = engine == "jax" or verbose or not {method, linear_solver, start} <= {None, "auto"}
    read_options = _given(sparse=not dense, max_entries=max_entries)
    solve_options = _given(
        engine=engine,
        method=method,
        linear_solver=linear_solver,
        start=start,
        tol=tol,
        max_iter=max_iter,
    )
    outcomes: list[_Outcome] = []
    try:
        for number, file in enumerate(files, 1):
            progress = terminal.busy(f"{file} ({number} of {len(files)})")
            with terminal.plain_warnings() as warned, progress:
                outcome, solved = _solve_file(file, read_options, solve_options, verbose)
            outcomes.append(outcome)
            if outcome.error is not None:
                terminal.print_error(outcome.error)
            if solved is not None and verbose:
                _print_trace(file, solved[1], stderr=as_json)
            _report(outcome, warned, solved if values else None, as_json)
    finally:  # An interrupted run still shows what it has solved.
        if outcomes and not as_json:
            _print_outcomes(outcomes)
    if any(outcome.status not in _VERDICTS for outcome in outcomes):
        raise typer.Exit(1)


def _given(**options: Any) -> dict[str, Any]:
    """The options that the user gave, so that the library's defaults apply to the rest."""
    return {name: value for name, value in options.items() if value is not None}


def _solve_file(
    file: str, read_options: dict[str, Any], solve_options: dict[str, Any], trace: bool
) -> "tuple[_Outcome, tuple[Model, Solution] | None]":
    """Solves one file. Any failure becomes an outcome, so that the other files are still solved."""
    from jaxipm._src.formats import read
    from jaxipm._src.presolve import solve_on_host
    from jaxipm._src.solution import Status

    try:
        model = read(file, **read_options)
    except (ValueError, OSError) as error:
        return _Outcome(file, "error", error=terminal.describe(error)), None
    except MemoryError:
        return _Outcome(file, "error", error=f"{file}: the model does not fit in memory"), None
    try:
        solution = solve_on_host(
            model.lp, trace=trace, primal_feasibility_tolerance=0, **solve_options
        )
    except Exception as error:
        return _Outcome(file, "error", error=f"{file}: {terminal.describe(error)}"), None
    status = Status(int(solution.status)).name.lower()
    outcome = _Outcome(file, status, float(solution.objective), int(solution.iterations))
    return outcome, (model, solution)


def _report(
    outcome: _Outcome, warned: list[str], solved: "tuple[Model, Solution] | None", as_json: bool
) -> None:
    """Prints what cannot wait for the table: a line of JSON, and the values of `solved`."""
    from jaxipm._src.cli.values import named_values, print_values

    if not as_json:
        if solved is not None:
            print_values(outcome.file, *solved)
        return
    fields = dataclasses.asdict(outcome)
    if not math.isfinite(outcome.objective):
        fields["objective"] = None
    if outcome.error is None:
        del fields["error"]
    if warned:
        fields["warnings"] = warned
    if solved is not None:
        fields |= named_values(*solved)
    terminal.print_line(json.dumps(fields, allow_nan=False))


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def _print_outcomes(outcomes: list[_Outcome]) -> None:
    rows = [
        (each.file, each.status, _cell(each.objective, ".12g"), _cell(each.iterations, "d"))
        for each in outcomes
    ]
    terminal.print_table(("file", "status", "objective", "iterations"), rows, text_columns=2)


def _print_trace(file: str, solution: "Solution", stderr: bool) -> None:
    columns = [
        [_cell(value, form) for value in getattr(solution.trace, name)[: solution.iterations + 1]]
        for name, form in _TRACE_COLUMNS.items()
    ]
    rows = [(number, *cells) for number, cells in enumerate(zip(*columns, strict=True))]
    headers = ["iteration", *(name.replace("_", " ") for name in _TRACE_COLUMNS)]
    terminal.print_table(headers, rows, text_columns=0, title=file, stderr=stderr)
    terminal.print_line(stderr=stderr)
