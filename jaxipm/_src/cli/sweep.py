"""`jaxipm sweep`: run many problems through methods and linear solvers."""

from pathlib import Path
from typing import Annotated

import typer

from jaxipm._src.cli import generator_options as generated
from jaxipm._src.cli import terminal
from jaxipm._src.names import LINEAR_SOLVERS, METHODS, STARTS


def sweep(
    sizes: generated.Sizes = None,
    count: generated.SweepCount = None,
    seed: generated.Seed = None,
    kind: generated.Kind = None,
    degeneracy: generated.Degeneracy = None,
    dual_degeneracy: generated.DualDegeneracy = None,
    condition: generated.Condition = None,
    models: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Run this folder's MPS and LP files; generate nothing."),
    ] = None,
    methods: Annotated[
        str, typer.Option(metavar="NAME,...", help=f"Any of {', '.join(METHODS)}.")
    ] = "auto",
    linear_solvers: Annotated[
        str, typer.Option(metavar="NAME,...", help=f"Any of {', '.join(LINEAR_SOLVERS)}.")
    ] = "auto",
    start: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help=f"One of {', '.join(STARTS)}.", show_default="the method's own"
        ),
    ] = None,
    tol: Annotated[
        float | None, typer.Option(help="The bound on the relative residuals and gap.")
    ] = None,
    max_iter: Annotated[int | None, typer.Option(help="The most iterations for one LP.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Store every row here. The same command resumes."),
    ] = None,
) -> None:
    """Solve many problems with each method and linear solver, and print a summary."""
    from jaxipm._src.experiments.runner import run_sweep
    from jaxipm._src.experiments.settings import Settings
    from jaxipm._src.experiments.summary import Summary

    settings = Settings.checked(
        sizes=sizes,
        count=count,
        seed=seed,
        kind=kind,
        degeneracy=degeneracy,
        dual_degeneracy=dual_degeneracy,
        condition=condition,
        models=models,
        methods=methods,
        linear_solvers=linear_solvers,
        start=start,
        tol=tol,
        max_iter=max_iter,
    )
    summary = Summary()
    try:
        with terminal.plain_warnings():
            run_sweep(settings, out, summary.add, progress=True)
    except KeyboardInterrupt:
        resume = "the same command resumes it" if out else "with --out, it could be resumed"
        terminal.print_warning(f"the sweep was interrupted; {resume}")
        raise
    terminal.print_table(*summary.cells(), text_columns=3)
    for remark in summary.remarks():
        terminal.print_warning(remark)
    if out is not None:
        where = terminal.printable(out / "results.csv")
        terminal.print_line(f"the rows are in {where}", stderr=True)
