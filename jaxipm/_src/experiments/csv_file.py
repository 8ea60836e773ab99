"""`results.csv`: appended to by whole blocks, and read as we wrote it or as others saved it."""

import codecs
import contextlib
import csv
import functools
import itertools
import math
import mmap
import os
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxipm._src.experiments.rows import COLUMNS, STATUS_NAMES, Rows
from jaxipm._src.files import as_text, naming
from jaxipm._src.text import quote

HEADER = ",".join(COLUMNS).encode()
_LINES_ABOVE_HEADER = 20
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
_STATUSES = {"status": {*STATUS_NAMES, "error"}, "expected_status": {*STATUS_NAMES}}
_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠']")
# Where a spreadsheet splits at semicolons, what follows one starts a cell too.
_MAY_NEED_ESCAPE = re.compile(r"""[^ -~]|\\|;(?=[\s"]*[=+\-@])""")
_ESCAPED = re.compile(r"\\(\\|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")


@functools.lru_cache
def protect(text: str) -> str:
    """Escapes what is not printable, and puts an apostrophe before what looks like a formula."""
    text = _MAY_NEED_ESCAPE.sub(_escape, text)
    return f"'{text}" if _FORMULA_START.match(text) else text


def _escape(match: re.Match[str]) -> str:
    if match[0].isprintable() and match[0] != ";":
        return match[0].replace("\\", "\\\\")
    return f"\\u{code:04x}" if (code := ord(match[0])) <= 0xFFFF else f"\\U{code:08x}"


def restore(cell: str) -> str:
    """Undoes `protect`."""
    cell = cell.removeprefix("'") if _FORMULA_START.match(cell, 1) else cell
    return _ESCAPED.sub(lambda match: codecs.decode(match[0], "unicode_escape"), cell)


def can_append(path: Path) -> bool:
    """Whether the file has our header, or no more than the start of it."""
    if not path.exists():
        return True
    with path.open("rb") as file:
        line = file.readline(2 * len(HEADER)).removeprefix(codecs.BOM_UTF8)
    return line in (HEADER + b"\n", HEADER + b"\r\n") or HEADER.startswith(line.rstrip(b"\0"))


def drop_unfinished_line(path: Path) -> None:
    """Cuts off what a kill has left of a last line, and writes the header if there is none."""
    with naming(path), path.open("a+b") as file:
        if size := file.seek(0, os.SEEK_END):
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents:
                rest = contents[contents.rfind(b"\n") + 1 :]
            if rest:
                line = f"an unfinished line, {quote(rest.decode(errors='replace'))}"
                fate = "which is dropped; if it was a row, that row is computed again"
                warnings.warn(f"{path} ends in {line}, {fate}", stacklevel=2)
                size = file.truncate(size - len(rest))
        if not size:
            file.write(HEADER + b"\n")


def append_rows(path: Path, rows: Rows) -> None:
    columns = [
        map(protect, rows[name]) if kind is str else np.ma.masked_invalid(rows[name]).tolist()
        for name, kind in COLUMNS.items()
    ]
    with naming(path), path.open("a", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(zip(*columns, strict=True))
        file.flush()
        os.fsync(file.fileno())


def read_rows(path: Path) -> Iterator[list[Any]]:
    """Yields each row's values, but for a last line that a kill or a running sweep left short."""
    with as_text(path.open("rb")) as file:
        header_line, delimiter, at = _find_header(file)
        last = ""
        lines = ((last := line) for line in file)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        # Some spreadsheets drop empty cells at the end of a row, and `message` is often one.
        needed, width = max(at[name] for name in at if name != "message") + 1, max(at.values()) + 1
        try:
            for cells in reader:
                is_cut = delimiter == "," and len(cells) < width and not last.endswith("\n")
                if is_cut or not "".join(cells).strip():
                    continue
                if len(cells) < needed:
                    raise ValueError(f"a row needs {needed} cells, and this has {len(cells)}")
                cells += [""] * (width - len(cells))
                yield [_value(name, cells[at[name]], delimiter) for name in COLUMNS]
        except (ValueError, csv.Error) as error:
            advice = "Mend the line, or delete it and run the sweep again"
            raise ValueError(f"line {header_line + reader.line_num}: {error}. {advice}") from None


def _find_header(lines: Iterator[str]) -> tuple[int, str, dict[str, int]]:
    """The header's line number, its delimiter, and where each of our columns is."""
    absent = list(COLUMNS)
    for number, line in enumerate(itertools.islice(lines, _LINES_ABOVE_HEADER), start=1):
        for delimiter in ",;\t|":
            cells = (cell.strip(' "\n\xa0').lower() for cell in line.split(delimiter))
            names = [re.sub(r"[\s-]+", "_", cell) for cell in cells]
            absent = min(absent, [name for name in COLUMNS if name not in names], key=len)
            if not absent:
                if repeated := [name for name in COLUMNS if names.count(name) > 1]:
                    raise ValueError(f"line {number} has two columns named {repeated[0]}")
                return number, delimiter, {name: names.index(name) for name in COLUMNS}
    if len(absent) == len(COLUMNS):
        raise ValueError("it has no header, so it does not hold the results of a sweep")
    raise ValueError(f"its header lacks the columns {', '.join(absent)}")


def _value(name: str, cell: str, delimiter: str) -> Any:
    if (kind := COLUMNS[name]) is not str:
        try:
            return kind(cell)
        except ValueError:
            return _respelled_number(name, cell.strip(), delimiter)
    if (word := cell.strip().lower()) in _MISSING and name in ("expected_status", "message"):
        return ""
    if name in _STATUSES and word not in _STATUSES[name]:
        raise ValueError(f"{name} is {cell!r}, which is no status")
    return restore(cell) if name in ("problem", "message") else sys.intern(word)


def _respelled_number(name: str, cell: str, delimiter: str) -> float:
    if not (whole := COLUMNS[name] is int) and cell.lower() in _MISSING:
        return math.nan
    # Only a file that is not split at commas has decimal commas as a matter of course.
    if (whole or delimiter == ",") and re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
        raise ValueError(f"{name} is {cell!r}, where the mark may be for thousands or decimals")
    with contextlib.suppress(ValueError):
        number = float(cell.replace(",", ".").replace("−", "-"))
        if not whole or number.is_integer():
            return COLUMNS[name](number)
    raise ValueError(f"{name} is {cell!r}, which is no {'whole' if whole else 'plain'} number")
