"""The options that choose generated problems, which `sweep` and `generate` share."""

from typing import Annotated, Any

import typer


def _option(metavar: str, text: str, default: str) -> Any:
    # Each is `None` unless given, so that the library holds the defaults and can tell.
    return typer.Option(
        metavar=metavar, help=text, show_default=default, rich_help_panel="Generated problems"
    )


Sizes = Annotated[
    str | None, _option("MxN,...", "Rows x columns, with N at least 2M.", "10x20,32x64")
]
Seed = Annotated[int | None, _option("INT", "With size and index, this fixes a problem.", "0")]
Kind = Annotated[str | None, _option("NAME", "One of optimal, infeasible, unbounded.", "optimal")]
Degeneracy = Annotated[
    float | None, _option("SHARE", "The share of basic variables that are zero.", "0")
]
DualDegeneracy = Annotated[
    float | None, _option("SHARE", "The share of the others with zero reduced cost.", "0")
]
Condition = Annotated[
    float | None, _option("NUMBER", "The condition number of the optimal basis.", "about log M")
]
SweepCount = Annotated[int | None, _option("INT", "Problems of each size.", "1000")]
FileCount = Annotated[int, _option("INT", "Problems of each size.", "10")]
