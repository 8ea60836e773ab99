"""The commands, gathered into one Typer application."""

import importlib
import importlib.util
from typing import Annotated

import typer

import jaxipm
from jaxipm._src.cli.solve import solve

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxipm {jaxipm.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Solve dense linear programs with interior-point methods, in JAX."""


app.command()(solve)
for _name in ("sweep", "generate", "plot"):
    if importlib.util.find_spec(f"jaxipm._src.cli.{_name}"):
        app.command()(getattr(importlib.import_module(f"jaxipm._src.cli.{_name}"), _name))
