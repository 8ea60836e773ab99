"""The commands, gathered into one Typer application."""

from typing import Annotated

import typer

import jaxipm
from jaxipm._src.cli.info import info
from jaxipm._src.cli.solve import solve
from jaxipm._src.cli.sweeps import generate, plot, sweep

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


_VERSION = typer.Option("--version", callback=_print_version, help="Show the version.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    """Solve linear programs with interior-point methods, in JAX."""


for _command in (solve, sweep, generate, plot, info):
    app.command()(_command)
