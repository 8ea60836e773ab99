"""`jaxipm plot`: draw a stored sweep."""

from pathlib import Path
from typing import Annotated

import typer

from jaxipm._src.cli import terminal


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What a sweep had as --out.")],
) -> None:
    """Save pictures of a sweep in its folder: profiles, iterations, time and accuracy."""
    from jaxipm._src.experiments import sweep_plots

    with terminal.plain_warnings():
        for path in sweep_plots.plot(folder):
            terminal.print_line(terminal.printable(path))
