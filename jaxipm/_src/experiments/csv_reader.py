"""Reading `results.csv`, as we wrote it or as a spreadsheet or pandas saved it again."""

from __future__ import annotations

import codecs
import csv
import itertools
import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxipm._src.experiments.csv_text import restore
from jaxipm._src.experiments.rows import COLUMNS, ERROR, STATUS_NAMES, Rows, make_rows

_ROWS_AT_ONCE = 2**13
_LINES_ABOVE_HEADER = 20
_FREE_TEXT = ("problem", "message")
_MAY_BE_BLANK = ("expected_status", "message")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
_ALLOWED = {"status": {*STATUS_NAMES, ERROR}, "expected_status": {*STATUS_NAMES}}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_rows(path: Path) -> Iterator[Rows]:
    """Yields the rows in blocks. A last line that a kill or a running sweep left short is skipped.

    Raises:
        ValueError: Naming the line, if a row is damaged or a number is ambiguous.
    """
    lines = _lines(path)
    header_line, delimiter, positions = _find_header(lines)
    records = _records(lines, header_line, delimiter, positions)
    while block := list(itertools.islice(records, _ROWS_AT_ONCE)):
        yield make_rows(len(block), **dict(zip(COLUMNS, zip(*block, strict=True), strict=True)))


def _lines(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    if wide:
        with path.open(encoding="utf-16") as text:
            yield from text
        return
    with path.open(encoding="utf-8-sig", errors="surrogateescape") as text:
        for line in text:
            try:
                line.encode()
            except UnicodeEncodeError:  # Excel's plain "CSV" is in the Windows code page.
                line = line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
            yield line


def _find_header(lines: Iterator[str]) -> tuple[int, str, list[int]]:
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
                return number, delimiter, [names.index(name) for name in COLUMNS]
    if len(absent) == len(COLUMNS):
        raise ValueError("it has no header, so it does not hold the results of a sweep")
    raise ValueError(f"its header lacks the columns {', '.join(absent)}")


def _records(
    lines: Iterator[str], header_line: int, delimiter: str, positions: list[int]
) -> Iterator[list[Any]]:
    # Some spreadsheets drop empty cells at the end of a row, and `message` is often one.
    needed, width = max(positions[:-1]) + 1, max(positions) + 1
    finished = True

    def watched() -> Iterator[str]:
        nonlocal finished
        for line in lines:
            finished = line.endswith("\n")
            yield line

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if not finished and delimiter == "," and len(cells) < width:
                return
            if not "".join(cells).strip():
                continue
            if len(cells) < needed:
                raise ValueError(f"a row needs {needed} cells, and this has {len(cells)}")
            cells.append("")
            yield [
                _value(name, cells[at], delimiter)
                for name, at in zip(COLUMNS, positions, strict=True)
            ]
    except (ValueError, csv.Error) as error:
        raise ValueError(
            f"line {header_line + reader.line_num}: {error}. Mend the line, or delete it and run "
            "the sweep again"
        ) from None


def _value(name: str, cell: str, delimiter: str) -> Any:
    kind = COLUMNS[name]
    if name in _MAY_BE_BLANK and cell.strip().lower() in _MISSING:
        return ""
    if name in _FREE_TEXT:
        return restore(cell)
    if kind is str:
        word = sys.intern(cell.strip().lower())
        if name in _ALLOWED and word not in _ALLOWED[name]:
            raise ValueError(f"{name} is {cell!r}, which is no status")
        return word
    try:
        return kind(cell)
    except ValueError:
        return _respelled_number(name, cell.strip(), delimiter)


def _respelled_number(name: str, cell: str, delimiter: str) -> float:
    whole = COLUMNS[name] is int
    if not whole and cell.lower() in _MISSING:
        return math.nan
    # Only a file that is not split at commas has decimal commas as a matter of course.
    if _THOUSANDS.fullmatch(cell) and (whole or delimiter == ","):
        raise ValueError(f"{name} is {cell!r}, where the mark may be for thousands or decimals")
    try:
        number = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        raise ValueError(f"{name} is {cell!r}, which is no plain number") from None
    if whole and not number.is_integer():
        raise ValueError(f"{name} is {cell!r}, which is no whole number")
    return number
