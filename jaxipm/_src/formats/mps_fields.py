"""How a data line of an MPS file splits into fields, in the free and in the fixed layout.

Both give the same fields: `[type, row]` in ROWS, `[type, set, column, value]` in BOUNDS (the value
may be missing), and `[name, row, value, ...]` elsewhere. A name that is left out is `""`.
`names` are those that the line may refer to.
"""

import re
from collections.abc import Container

from jaxipm._src.formats.errors import FormatError
from jaxipm._src.formats.syntax import is_number

COMMENT_MARKS = ("*", "$")
BOUNDS_WITH_VALUE = frozenset({"UP", "LO", "FX", "LI", "UI"})

# Names keep to their card columns; numbers may spill into the blanks round them.
_CARD = re.compile(r"(.{4})(.{8})  (.{8}) (.{15}) (.{8}) (.*)")
_SEQUENCE_NUMBER_COLUMN = 72


def free_fields(section: str, line: str, names: Container[str]) -> list[str]:
    """Splits at white space."""
    fields = line.split()
    if "$" in line or "*" in line:
        comments = (i for i in range(2, len(fields)) if starts_comment(fields[i], names))
        fields = fields[: next(comments, None)]
    if section == "BOUNDS" and _lacks_bound_set(fields, names):
        fields.insert(1, "")
    elif section not in ("ROWS", "BOUNDS") and len(fields) % 2 == 0 and fields[0] in names:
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
            if starts_comment(line[start : start + 8].strip(), names):
                line = line[:start]
    fields = None if "\t" in line else _cut_card(line)
    if fields is None or (fields[0] and section not in ("ROWS", "BOUNDS")):
        raise FormatError("the fields are not in the columns of fixed MPS")
    if fields[2].upper() == "'MARKER'":
        return [fields[1], fields[2], fields[3] or fields[4]]
    while fields and not fields[-1]:
        fields.pop()
    return fields if section in ("ROWS", "BOUNDS") else fields[1:]


def _cut_card(line: str) -> list[str] | None:
    if card := _CARD.fullmatch(line.ljust(48)):
        return [field.strip() for field in card.groups()]
    # Programs in C pad names by bytes, not by characters.
    if card := _CARD.fullmatch(line.encode().decode("latin-1").ljust(48)):
        return [field.encode("latin-1").decode(errors="replace").strip() for field in card.groups()]
    return None


def starts_comment(field: str, names: Container[str]) -> bool:
    return field.startswith(COMMENT_MARKS) and field not in names


def _lacks_bound_set(fields: list[str], columns: Container[str]) -> bool:
    if len(fields) != 3:
        return len(fields) == 2
    if fields[0].upper() in BOUNDS_WITH_VALUE:
        return fields[1] in columns or fields[2] not in columns
    return fields[2] not in columns and is_number(fields[2])
