"""Saving a figure as a PNG file, over our own earlier picture but never over the user's."""

from __future__ import annotations

import hashlib
import io
import itertools
import os
from pathlib import Path
from typing import TYPE_CHECKING

from jaxipm._src.extras import require
from jaxipm._src.formats.replacing import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A picture carries the hash of its pixels, so one that the user has drawn on is no longer ours.
_SIGNATURE = "jaxipm-pixels"


def save_picture(figure: Figure, folder: Path, stem: str) -> Path:
    """Saves as `stem.png`, or as `stem-2.png` and so on if that is someone else's."""
    rendered, signed = io.BytesIO(), io.BytesIO()
    figure.savefig(rendered, format="png", dpi=150)
    with require("PIL.Image", "plot").open(rendered) as image:
        notes = require("PIL.PngImagePlugin", "plot").PngInfo()
        notes.add_text(_SIGNATURE, hashlib.sha256(image.tobytes()).hexdigest())
        image.save(signed, format="png", pnginfo=notes, dpi=image.info["dpi"])
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    paths = (folder / f"{name}.png" for name in names)
    path = next(path for path in paths if not os.path.lexists(path) or _is_ours(path))
    with replacing(str(path)) as file:
        file.write(signed.getvalue())
    return path


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    pillow = require("PIL.Image", "plot")
    try:
        with pillow.open(path, formats=["PNG"]) as image:
            signature = image.info.get(_SIGNATURE)
            return bool(signature) and signature == hashlib.sha256(image.tobytes()).hexdigest()
    except (OSError, ValueError, pillow.DecompressionBombError):
        return False
