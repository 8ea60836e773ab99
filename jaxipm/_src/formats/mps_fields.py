"""How a data line of an MPS file splits into fields, in the free and in the fixed layout.

Both give the same fields: `[type, row]` in ROWS, `[type, set, column, value]` in BOUNDS (the value
may be missing), and `[name, row, value, ...]` elsewhere. A name that is left out is `""`.
"""

import re
from collections.abc import Callable, Container

from jaxipm._src.formats.errors import FormatError
from jaxipm._src.formats.numbers import is_number

COMMENT_MARKS = ("*", "$")
BOUNDS_WITH_VALUE = frozenset({"UP", "LO", "FX", "LI", "UI"})

# Takes the section, the line, and the names that the line may refer to.
Layout = Callable[[str, str, Container[str]], list[str]]

# Names keep to their card columns; numbers may spill into the blanks round them.
_CARD = re.compile(r"(.{4})(.{8})  (.{8}) (.{15}) (.{8}) (.*)")
_SEQUENCE_NUMBER_COLUMN = 72


def free_fields(section: str, line: str, names: Container[str]) -> list[str]:
    """Splits at white space."""
    fields = line.split()
    if "$" in line or "*" in line:
        fields = _drop_comment(fields, names)
    if section == "BOUNDS":
        if _lacks_bound_set(fields, names):
            fields.insert(1, "")
    elif section != "ROWS" and len(fields) % 2 == 0 and fields[0] in names:
        name_is_blank = line.startswith("\t") or line[:12].isspace()
        if section != "COLUMNS" or name_is_blank:
            fields.insert(0, "")
    return fields


def fixed_fields(section: str, line: str, names: Container[str]) -> list[str]:
    """Splits by card column, so that names may hold spaces."""
    line = line.rstrip()
    if line[61:_SEQUENCE_NUMBER_COLUMN].isspace() and len(line) <= 80:
        line = line[:_SEQUENCE_NUMBER_COLUMN]
    if "$" in line or "*" in line:
        for start in (14, 39):
            field = line[start : start + 8].strip()
            if field.startswith(COMMENT_MARKS) and field not in names:
                line = line[:start]
    fields = _cut_card(line)
    if fields is None or (fields[0] and section not in ("ROWS", "BOUNDS")):
        raise FormatError("the fields are not in the columns of fixed MPS")
    if fields[2].upper() == "'MARKER'":
        return [fields[1], fields[2], fields[3] or fields[4]]
    while fields and not fields[-1]:
        fields.pop()
    return fields if section in ("ROWS", "BOUNDS") else fields[1:]


def _cut_card(line: str) -> list[str] | None:
    if "\t" in line:
        return None
    if card := _CARD.fullmatch(line.ljust(48)):
        return [field.strip() for field in card.groups()]
    # Programs in C pad names by bytes, not by characters.
    if card := _CARD.fullmatch(line.encode().decode("latin-1").ljust(48)):
        return [field.encode("latin-1").decode(errors="replace").strip() for field in card.groups()]
    return None


def _drop_comment(fields: list[str], names: Container[str]) -> list[str]:
    for index in range(2, len(fields)):
        if fields[index].startswith(COMMENT_MARKS) and fields[index] not in names:
            return fields[:index]
    return fields


def _lacks_bound_set(fields: list[str], columns: Container[str]) -> bool:
    if len(fields) != 3:
        return len(fields) == 2
    if fields[0].upper() in BOUNDS_WITH_VALUE:
        return fields[1] in columns or fields[2] not in columns
    return fields[2] not in columns and is_number(fields[2])
