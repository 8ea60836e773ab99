"""`jaxipm generate`: write generated problems as files."""

from pathlib import Path
from typing import Annotated

import typer

from jaxipm._src.cli import generator_options as generated
from jaxipm._src.cli import terminal


def generate(
    sizes: generated.Sizes = None,
    count: generated.FileCount = 10,
    seed: generated.Seed = None,
    kind: generated.Kind = None,
    degeneracy: generated.Degeneracy = None,
    dual_degeneracy: generated.DualDegeneracy = None,
    condition: generated.Condition = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path(
        "problems"
    ),
) -> None:
    """Write the problems of a sweep as MPS files, each with its known answer as JSON."""
    from jaxipm._src.experiments.export import write_problems
    from jaxipm._src.experiments.settings import Generated

    problems = Generated.checked(
        sizes=sizes,
        count=count,
        seed=seed,
        kind=kind,
        degeneracy=degeneracy,
        dual_degeneracy=dual_degeneracy,
        condition=condition,
    )
    with terminal.writing_to(str(out)):
        total = write_problems(problems, out.expanduser())
    what = "1 problem and its answer" if total == 1 else f"{total:,} problems and their answers"
    terminal.print_line(f"wrote {what} to {terminal.printable(out)}")
