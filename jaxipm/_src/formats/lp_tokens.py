"""The tokens of a CPLEX LP file."""

import enum
import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxipm._src.formats.source import last_line, numbered_lines
from jaxipm._src.formats.writers import SPACING_WRITERS, Writer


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
# An index, as in `buy[mill[0],a-b]`, up to six deep.
_INDEX = functools.reduce(lambda inner, _: rf"\[(?:[^\s\[\]]++|{inner})*+\]", range(6), "(?!)")
_NAME = rf"{_LETTER}(?:{_LETTER}++|{_INDEX})*+"
# A Fortran exponent needs its sign, because `3d1` is three times the variable `d1`.
_NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++|[dD][+-][0-9]++(?![\w.]))?"
_TOKEN = re.compile(
    rf"(?P<other><?->)|(?P<sign>[+-])|(?P<relation><=?|>=?|=[<>=]?)|(?P<number>{_NUMBER})"
    rf"|(?P<name>(?![.,;]){_NAME})|\S"
)
_LABEL = re.compile(rf"\s*+({_NAME})\s*+:")
_COLON = re.compile(r"\s*+:")

_PLAIN_NAME = re.compile(rf"(?![0-9.,;]){_NAME}")
# What each writer lets through in a name. `*` and `^` stay out, as the marks of a quadratic term.
_SPACED_NAMES: dict[Writer | None, str] = {
    Writer.GUROBI: rf"{_NAME}|(?!<?->|[\[\]])(?:{_INDEX}|[^*^:])++",
    Writer.PULP: r"[^-+\[\]>*^]++",
}
_ANY_SPACED_NAME = rf"(?![0-9]*[,;]|\.){_NAME}(?:-{_NAME})*+"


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
    yield from _ends(text)


def tokenize_words(text: str, writer: Writer | None) -> Iterator[Token]:
    """As `tokenize`, for a file in which white space parts all tokens."""
    pattern = _word_pattern(writer)
    opened: set[str] = set()
    keyword_style = None
    for number, line in numbered_lines(text):
        line = line.partition("\\")[0]
        header = _header(line)
        if header and not _starts_a_sum(header, line, opened):
            # A program writes all keywords alike, so a `bin` that differs is a variable.
            style = len(line) - len(line.lstrip()), line.lstrip()[0].isupper()
            keyword_style = keyword_style or style
            if style == keyword_style or writer not in SPACING_WRITERS:
                opened.add(header[0])
                yield Token(Kind.SECTION, header[0], number)
                line = line[header[1] :]
        for word in line.split():
            match = pattern.fullmatch(word)
            group = match.lastgroup if match else None
            if group == "signed":
                yield Token(Kind.SIGN, word[0], number)
                yield Token(Kind.NAME if word[1] in "iI" else Kind.NUMBER, word[1:], number)
            else:
                yield Token(Kind(group or "other"), word[:-1] if group == "label" else word, number)
    yield from _ends(text)


def is_odd_name(word: str, writer: Writer | None) -> bool:
    """Whether `tokenize_words` takes for one name what `tokenize` does not."""
    if _PLAIN_NAME.fullmatch(word):
        return False
    match = _word_pattern(writer).fullmatch(word)
    return match is not None and match.lastgroup == "name"


def summands(word: str) -> list[str]:
    """The variables in a word that is arithmetic by CPLEX's rules, as `x-2y` is, or else none."""
    tokens = list(_TOKEN.finditer(word))
    if any(token.lastgroup not in ("sign", "number", "name") for token in tokens):
        return []
    return [token[0] for token in tokens if token.lastgroup == "name"]


@functools.cache
def _word_pattern(writer: Writer | None) -> re.Pattern[str]:
    name = _SPACED_NAMES.get(writer, _ANY_SPACED_NAME)
    return re.compile(
        rf"(?P<sign>[+-])|(?P<relation><=?|>=?|=[<>=]?)|(?P<number>{_NUMBER})"
        rf"|(?P<signed>[+-](?:{_NUMBER}|(?i:inf|infinity)))|(?P<label>\S+:)|(?P<name>{name})"
    )


def _ends(text: str) -> Iterator[Token]:
    return itertools.repeat(Token(Kind.END_OF_FILE, "", last_line(text)))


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
