"""Appending to `results.csv`, so that a kill leaves at worst half a last line."""

from __future__ import annotations

import codecs
import csv
import io
import math
import mmap
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxipm._src.experiments.csv_text import protect
from jaxipm._src.experiments.rows import COLUMNS, Rows

HEADER = ",".join(COLUMNS).encode()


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
    text = io.StringIO()
    cells = (map(_FORMATS[kind], rows[name].tolist()) for name, kind in COLUMNS.items())
    csv.writer(text, lineterminator="\n").writerows(zip(*cells, strict=True))
    with path.open("ab") as file:
        file.write(text.getvalue().encode())
        file.flush()
        os.fsync(file.fileno())


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(value)


_FORMATS: dict[type, Callable[[Any], str]] = {str: protect, int: str, float: _number}
