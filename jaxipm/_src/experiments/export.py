"""Generated problems as files: an MPS file each, with its answer in a JSON file beside it."""

import json
import math
import os
from pathlib import Path

import jax
import numpy as np

from jaxipm._src.experiments.rows import STATUS_NAMES
from jaxipm._src.experiments.runner import blocks, draw, progress_bar
from jaxipm._src.experiments.settings import Settings
from jaxipm._src.files import make_folder, replacing
from jaxipm._src.formats.mps_writer import as_model, mps_lines


def write_problems(settings: Settings, folder: Path) -> int:
    """Returns their number. Equal files that exist are kept, so a broken run can be repeated."""
    make_folder(folder)
    with progress_bar(True) as bar:
        task = bar.add_task("writing", total=(total := len(settings.sizes) * settings.count))
        for size, block in blocks(settings):
            names, lps, optimum = draw(settings, size, block)
            lps = jax.tree.map(np.asarray, lps)
            for i, name in enumerate(names[: settings.count - block.start]):
                objective = float(optimum.objective[i])
                answer = {"status": STATUS_NAMES[optimum.status[i]]}
                answer["objective"] = objective if math.isfinite(objective) else None
                answer |= {key: getattr(optimum, key)[i].tolist() for key in ("x", "y_eq", "z")}
                mps, text = "".join(mps_lines(as_model(lps[i]))), json.dumps(answer) + "\n"
                _add({folder / f"{name}.mps": mps.encode(), folder / f"{name}.json": text.encode()})
                bar.advance(task)
    return total


def _add(files: dict[Path, bytes]) -> None:
    """Checks them all first, so that no answer comes to lie beside another problem."""
    for path, content in files.items():
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content):
            raise FileExistsError(f"{path} exists with other contents; choose another folder")
    for path, content in files.items():
        if not path.exists():
            with replacing(path) as file:
                file.write(content)
