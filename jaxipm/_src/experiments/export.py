"""Generated problems as files: an MPS file each, with its answer in a JSON file beside it."""

from __future__ import annotations

import json
import math
import os
import tempfile
from pathlib import Path

import jax
import numpy as np

from jaxipm._src.experiments.folders import make_folder
from jaxipm._src.experiments.rows import STATUS_NAMES
from jaxipm._src.experiments.runner import progress_bar
from jaxipm._src.experiments.settings import Generated
from jaxipm._src.experiments.sources import generated_blocks
from jaxipm._src.formats import write
from jaxipm._src.formats.replacing import naming
from jaxipm._src.generators import Optimum


def write_problems(problems: Generated, folder: Path) -> int:
    """Writes the problems that a sweep with these settings solves, and returns their number.

    A file that exists with the same contents is kept, so a broken run can be repeated.
    """
    make_folder(folder)
    total = len(problems.sizes) * problems.count
    with (
        tempfile.TemporaryDirectory(dir=folder, prefix=".jaxipm-") as staging,
        progress_bar(True) as bar,
    ):
        task = bar.add_task("writing", total=total)
        for block in generated_blocks(problems):
            lps, optimum = jax.tree.map(np.asarray, block.drawn)
            for member, name in enumerate(block.names):
                model, answer = Path(staging, f"{name}.mps"), Path(staging, f"{name}.json")
                write(model, lps[member])
                with naming(answer):
                    answer.write_bytes(_answer(optimum[member]))
                _move_in([model, answer], folder)
                bar.advance(task)
    return total


def _answer(optimum: Optimum) -> bytes:
    objective = float(optimum.objective)
    answer = {
        "status": STATUS_NAMES[optimum.status],
        "objective": objective if math.isfinite(objective) else None,
        **{name: getattr(optimum, name).tolist() for name in ("x", "y_eq", "z")},
    }
    return (json.dumps(answer) + "\n").encode()


def _move_in(staged: list[Path], folder: Path) -> None:
    """Moves in all the files or none, so that no answer lies beside another problem."""
    for path in staged:
        target = folder / path.name
        if os.path.lexists(target) and not (
            target.is_file() and target.read_bytes() == path.read_bytes()
        ):
            raise FileExistsError(f"{target} exists with other contents; choose another folder")
    for path in staged:
        if (folder / path.name).exists():
            path.unlink()
        else:
            path.rename(folder / path.name)
