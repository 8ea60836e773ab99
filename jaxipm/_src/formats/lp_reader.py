"""Chooses, once for an LP file, between its two readings. docs/formats.md has the rules.

By CPLEX's rules `x-y` and `3x` are arithmetic. Gurobi and PuLP put spaces round every token, and
write names as the user chose them, so in their files these are names.
"""

import collections
import re
from collections.abc import Container

from jaxipm._src.formats.draft import Draft
from jaxipm._src.formats.errors import FormatError, quote
from jaxipm._src.formats.lp_parser import Parser
from jaxipm._src.formats.lp_tokens import is_odd_name, summands, tokenize, tokenize_words
from jaxipm._src.formats.numbers import is_number, parse_coefficient
from jaxipm._src.formats.writers import SPACING_WRITERS, Writer, writer_of_lp

_COMMENT = re.compile(r"\\.*")
_CONSTANT_COMMENT = re.compile(r"\\\*\s+constant\s+term\s+=\s+(\S+)\s+\*\\", re.IGNORECASE)


def parse_lp(text: str) -> Draft:
    """Reads the text of a CPLEX LP file."""
    writer = writer_of_lp(text)
    standard = Parser(tokenize(text), writer, spaced=False)
    spaced = Parser(tokenize_words(text, writer), writer, spaced=True)
    if writer in SPACING_WRITERS:
        draft = _read_with_header(text, standard, spaced)
    else:
        draft = _read_without_header(text, standard, spaced)
    _read_constant_comment(draft, text, writer)
    return draft


def _read_with_header(text: str, standard: Parser, spaced: Parser) -> Draft:
    """By words, unless the file shows that a person has edited it."""
    writer = spaced.writer
    words = collections.Counter(_COMMENT.sub("", text).split())
    odd = [word for word in words if is_odd_name(word, writer)]
    names = [word for word in odd if not _is_sum_of(word, words)]
    if spaced.parse():
        if writer is Writer.GUROBI and odd and not names and all(words[word] == 1 for word in odd):
            raise _ambiguous(odd[0], text, "it is used once, and its parts are variables too")
        # PuLP's header is a comment that anyone may write. Gurobi's is not.
        if writer is Writer.GUROBI or not (_look_like_products(odd, words) and standard.parse()):
            return _with_names(spaced, text)
    elif not standard.parse():
        raise _later_error(spaced, standard)
    elif writer is Writer.GUROBI and (sums := [*filter(summands, names)]):
        cause = f"the header is Gurobi's, but line {spaced.failure.line} is not as Gurobi writes it"
        raise _ambiguous(sums[0], text, cause)
    for word in filter(summands, odd):
        rule = f"{{}} is read as arithmetic, though in a file as {writer} writes it, it is a name"
        standard.draft.note(rule, word, None if rule in standard.draft.notes else _line(word, text))
    return standard.draft


def _read_without_header(text: str, standard: Parser, spaced: Parser) -> Draft:
    """By CPLEX's rules, unless the file has a name that they cannot read, as in `4 1st`."""
    if standard.parse():
        return standard.draft
    if not spaced.parse():
        raise _later_error(standard, spaced)
    shown = {_kind(name) for name in spaced.certain_names}
    for name in spaced.draft.columns:
        if is_odd_name(name, None) and (
            _is_sum_of(name, spaced.draft.columns) or _kind(name) not in shown
        ):
            cause = (
                f"by CPLEX's rules, line {standard.failure.line} fails: {standard.failure.cause}"
            )
            raise _ambiguous(name, text, cause)
    return _with_names(spaced, text)


def _with_names(spaced: Parser, text: str) -> Draft:
    draft, writer = spaced.draft, spaced.writer
    reason = f"{writer} wrote the file" if writer in SPACING_WRITERS else "nothing else parses"
    rule = f"{{}} is read as one name, against CPLEX's rules, since {reason}"
    for name in draft.columns:
        if is_odd_name(name, writer):
            draft.note(rule, name, None if rule in draft.notes else _line(name, text))
    if writer in SPACING_WRITERS:
        spaced.refuse_merged_names()
    return draft


def _read_constant_comment(draft: Draft, text: str, writer: Writer | None) -> None:
    match = _CONSTANT_COMMENT.search(text)
    if match is None or not is_number(match[1]):
        return
    line = text.count("\n", 0, match.start()) + 1
    if draft.offset:
        rule = "the objective has a constant of its own; {} in the comment is ignored"
    elif writer is not Writer.GLPK:
        rule = "the constant {} is only a comment in a file without GLPK's header; it is ignored"
    else:
        rule = "the objective's constant, {}, is taken from GLPK's comment"
        draft.offset = parse_coefficient(match[1])
    draft.note(rule, match[1], line)


def _is_sum_of(word: str, variables: Container[str]) -> bool:
    parts = summands(word)
    return bool(parts) and all(part in variables for part in parts)


def _look_like_products(odd: list[str], words: collections.Counter[str]) -> bool:
    """Whether there is a `3x` beside an `x`, or a single `3x` beside a `2x`."""
    tails = collections.Counter(tuple(summands(word)) for word in odd)
    return any(
        _is_sum_of(word, words) or (words[word] == 1 and tails[tuple(summands(word))] > 1)
        for word in odd
    )


def _kind(name: str) -> tuple[bool, bool]:
    return name[0].isdigit(), "-" in name


def _later_error(likelier: Parser, other: Parser) -> FormatError:
    """The reading that got further is the file's."""
    return max(likelier, other, key=lambda parser: parser.line).failure


def _ambiguous(word: str, text: str, cause: str) -> FormatError:
    return FormatError(
        f"{quote(word)} may be one name or arithmetic ({cause}); put spaces round every sign, "
        "number and relation, or write the model as MPS",
        _line(word, text),
    )


def _line(word: str, text: str) -> int:
    text = _COMMENT.sub("", text)
    match = re.search(rf"(?<!\S){re.escape(word)}(?!\S)", text)
    return text.count("\n", 0, match.start() if match else 0) + 1
