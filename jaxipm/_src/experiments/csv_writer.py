"""Appending to `results.csv`, so that a kill leaves at worst half a last line."""

from __future__ import annotations

import codecs
import itertools
import mmap
import os
import re
from pathlib import Path

import numpy as np

from jaxipm._src.experiments.csv_text import protect
from jaxipm._src.experiments.rows import COLUMNS, Rows

HEADER = ",".join(COLUMNS).encode()
# Text that needs neither protection nor quotes.
_PLAIN = re.compile(r"(?:\w[\w.-]*)?", re.ASCII)


def can_append(path: Path) -> bool:
    """Whether the file has our layout, or is no more than the torn start of our header."""
    if not path.exists():
        return True
    with path.open("rb") as file:
        line = file.readline(2 * len(HEADER)).removeprefix(codecs.BOM_UTF8)
    return line in (HEADER + b"\n", HEADER + b"\r\n") or HEADER.startswith(line.rstrip(b"\0"))


def drop_torn_line(path: Path) -> None:
    """Cuts off an unfinished last line, and writes the header if there is none."""
    with path.open("a+b") as file:
        if size := file.seek(0, os.SEEK_END):
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents:
                whole = contents.rfind(b"\n") + 1
            if whole < size:
                size = file.truncate(whole)
        if not size:
            file.write(HEADER + b"\n")


def append_rows(path: Path, rows: Rows) -> None:
    columns = (_cells(rows[name], kind) for name, kind in COLUMNS.items())
    lines = [*map(",".join, zip(*columns, strict=True)), ""]
    with path.open("ab") as file:
        file.write("\n".join(lines).encode())
        file.flush()
        os.fsync(file.fileno())


def _cells(column: np.ndarray, kind: type) -> list[str]:
    """Most columns hold few different values, so each is formatted once."""
    if kind is str:
        texts = column.tolist()
        special = itertools.filterfalse(_PLAIN.fullmatch, set(texts))
        changed = {text: _quoted(protect(text)) for text in special}
        return list(map(changed.get, texts, texts)) if changed else texts
    # By their bits, or -0.0 would pass for 0.0.
    bits, which = np.unique(column.view(f"i{column.itemsize}"), return_inverse=True)
    values = bits.view(column.dtype)
    cells = np.array(list(map(repr, values.tolist())), object)
    cells[np.isnan(values)] = ""
    return cells[which].tolist()


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell
