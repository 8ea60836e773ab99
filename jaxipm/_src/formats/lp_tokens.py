"""The tokens of a CPLEX LP file."""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxipm._src.formats.source import last_line, numbered_lines


class Kind(enum.StrEnum):
    """What a token is. Most values name a group of `_TOKEN`."""

    SECTION = "section"
    LABEL = "label"
    NAME = "name"
    NUMBER = "number"
    SIGN = "sign"
    RELATION = "relation"
    OTHER = "other"
    END_OF_FILE = "end of file"


class Token(NamedTuple):
    """A piece of the file. The text of a section is its key in `_SECTIONS`."""

    kind: Kind
    text: str
    line: int


_SECTIONS = {
    "Minimize": r"minimi[sz]e|minimum|min",
    "Maximize": r"maximi[sz]e|maximum|max",
    "Subject To": r"subject\s+to|such\s+that|s\.t\.?|st\.?|lazy\s+constraints",
    "Bounds": r"bounds?",
    "General Constraints": r"general\s+constraints?|gencons",
    "Generals": r"generals?|gen|integers?",
    "Binaries": r"binary|binaries|bin",
    "Semi-Continuous": r"semi-continuous|semis?",
    "SOS": r"sos[12]?",
    "PWLObj": r"pwlobj|pwl",
    "User Cuts": r"user\s+cuts",
    "Scenario": r"scenario",
    "End": r"end",
}
_SECTION_NAMES = tuple(_SECTIONS)
_HEADER = re.compile(
    r"\s*+(?:" + "|".join(f"({words})" for words in _SECTIONS.values()) + r")(?:\s*+:\s*+$|\s++|$)",
    re.IGNORECASE,
)
# After a keyword, these show that it is the name of a variable or of a row.
_NAME_FOLLOWER = re.compile(r"[:<>=]|free\s*$", re.IGNORECASE)

# A typeset minus or relation must be an error, and never part of a name.
_LETTER = r"[^\s+\-*^<>=:\[\]−–—≤≥]"
_NAME = rf"{_LETTER}(?:{_LETTER}++|\[[^\s\[\]]*+\])*+"
# A Fortran exponent needs its sign, because `3d1` is three times the variable `d1`.
_NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++|[dD][+-][0-9]++(?![\w.]))?"
_TOKEN = re.compile(
    rf"(?P<other><?->)|(?P<sign>[+-])|(?P<relation><=?|>=?|=[<>=]?)|(?P<number>{_NUMBER})"
    rf"|(?P<name>(?![.,;]){_NAME})|\S"
)
_LABEL = re.compile(rf"\s*+({_NAME})\s*+:")
_COLON = re.compile(r"\s*+:")


def starts_objective(line: str) -> bool:
    """Whether a line opens the objective, as the first line of an LP file does."""
    header = _header(line.partition("\\")[0])
    return header is not None and header[0] in ("Minimize", "Maximize")


def tokenize(text: str) -> Iterator[Token]:
    """Yields the tokens of a file, and then its end for ever."""
    opened: set[str] = set()
    for number, line in numbered_lines(text):
        line, position = line.partition("\\")[0], 0
        header = _header(line)
        if header and not _starts_a_sum(header, line, opened):
            opened.add(header[0])
            yield Token(Kind.SECTION, header[0], number)
            position = header[1]
        if label := _LABEL.match(line, position):  # Here a label may start with a digit.
            yield Token(Kind.LABEL, label[1], number)
            position = label.end()
        while match := _TOKEN.search(line, position):
            kind, position = Kind(match.lastgroup or "other"), match.end()
            if kind is Kind.NAME and (colon := _COLON.match(line, position)):
                kind, position = Kind.LABEL, colon.end()
            yield Token(kind, match[0], number)
    end = Token(Kind.END_OF_FILE, "", last_line(text))
    while True:
        yield end


def _header(line: str) -> tuple[str, int] | None:
    """The section that a line opens, and where its keyword ends."""
    match = _HEADER.match(line)
    if match is None or match.lastindex is None or _NAME_FOLLOWER.match(line, match.end()):
        return None
    return _SECTION_NAMES[match.lastindex - 1], match.end()


def _starts_a_sum(header: tuple[str, int], line: str, opened: set[str]) -> bool:
    """Whether a keyword is a variable, as in `end - start >= 5` but not in `min -x`."""
    is_due = not opened or (header[0] == "Subject To" and header[0] not in opened)
    return not is_due and line.startswith(("+", "-"), header[1])
