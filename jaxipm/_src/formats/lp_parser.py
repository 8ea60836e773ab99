"""The grammar of a CPLEX LP file. The conventions chosen here are listed in docs/formats.md."""

import collections
import math
from collections.abc import Callable, Iterator

from jaxipm._src.formats.draft import Draft, Row
from jaxipm._src.formats.errors import FormatError, quote, unsupported
from jaxipm._src.formats.lp_tokens import Kind, Token
from jaxipm._src.formats.model import unique_name
from jaxipm._src.formats.numbers import parse_coefficient, parse_limit
from jaxipm._src.formats.writers import SPACING_WRITERS, Writer

_INFINITIES = ("inf", "infinity")
_SECTION_ENDS = (Kind.SECTION, Kind.END_OF_FILE)
_MIRRORED = {"<": ">", ">": "<", "=": "="}
_REFUSED_SYMBOLS = {
    "[": "a quadratic term",
    "^": "a quadratic term",
    "*": "a product of variables (a quadratic term)",
    "->": "an indicator constraint",
    "<->": "an indicator constraint",
}

# A relation (`<`, `>` or `=`) with the number on its right.
_Limit = tuple[str, float]


class Parser:
    """One reading of a file.

    Attributes:
        line: That of the last token taken.
        failure: Why `parse` failed, if it has.
        certain_names: The variables that stand where arithmetic cannot, in a spaced reading.
    """

    failure: FormatError

    def __init__(self, tokens: Iterator[Token], writer: Writer | None, *, spaced: bool) -> None:
        self.writer = writer
        self.spaced = spaced
        self.draft = Draft()
        self.tokens = tokens
        self.ahead: collections.deque[Token] = collections.deque()
        self.token = Token(Kind.OTHER, "", 1)
        self.line = 1
        self.certain_names: set[str] = set()
        self.row_lines: list[int] = []
        self.binaries: list[int] = []
        self.last_upper_bound = ""
        self.constants: dict[str, list[int]] = collections.defaultdict(list)
        self.repeat: tuple[str, int] | None = None

    def parse(self) -> bool:
        """Fills in `draft`, and says whether that went well."""
        try:
            self._read_sections()
        except FormatError as error:
            error.line = error.line or self.line
            self.failure = error.with_traceback(None)
            return False
        return True

    def refuse_merged_names(self) -> None:
        """Gurobi and PuLP put no constant in a sum, nor a variable twice. Names can look so."""
        if self.repeat and self.writer is Writer.GUROBI:
            cause = f"{quote(self.repeat[0])} is twice in one sum, so two variables share that name"
            raise FormatError(f"{cause}; rename them, or write the model as MPS", self.repeat[1])
        for text, lines in self.constants.items():
            if len(lines) > 1:
                cause = f"{quote(text)} may be a constant or, from {self.writer}, a variable's name"
                raise FormatError(f"{cause}; write the model as MPS", lines[0])
            self.draft.note("{} is read as a constant, and not as a name", text, lines[0])

    def _read_sections(self) -> None:
        self._take()
        self.line = self.token.line
        if self.token.text not in ("Minimize", "Maximize") or self.token.kind != Kind.SECTION:
            raise self._expected("Minimize or Maximize")
        self.draft.maximize = self._take().text == "Maximize"
        self._read_objective()
        while (header := self._take(Kind.SECTION, "a sign or the next section")).text != "End":
            if header.text in ("Minimize", "Maximize"):
                raise unsupported("a second objective")
            while self.token.kind not in _SECTION_ENDS:
                self._read_statement(header)
        if self.token.kind != Kind.END_OF_FILE:
            raise self._expected("nothing after End")
        self._finish()

    def _take(self, kind: Kind | None = None, description: str = "") -> Token:
        if kind is not None and self.token.kind is not kind:
            raise self._expected(description)
        taken, self.token = self.token, self.ahead.popleft() if self.ahead else next(self.tokens)
        self.line = taken.line
        return taken

    def _peek(self, distance: int) -> Token:
        while len(self.ahead) < distance:
            self.ahead.append(next(self.tokens))
        return self.ahead[distance - 1]

    def _take_variable(self, description: str = "a variable", *, certain: bool = True) -> str:
        name = self._take(Kind.NAME, description).text
        if certain and self.spaced:
            self.certain_names.add(name)
        if name.lower() in _INFINITIES and name not in self.draft.columns:
            self.draft.note("{} stands where no infinity can, so it is a variable", name, self.line)
        return name

    def _expected(self, description: str) -> FormatError:
        kind, text, line = self.token
        if kind is Kind.END_OF_FILE:
            return FormatError("the file ends without End: it is truncated", line)
        if text in _REFUSED_SYMBOLS:
            return unsupported(_REFUSED_SYMBOLS[text], line)
        if kind is Kind.OTHER and {"*", "^"} & set(text):
            return unsupported(_REFUSED_SYMBOLS["^"], line)
        # What is missing before a new statement is missing from the line before.
        line = self.line if kind in (Kind.SECTION, Kind.LABEL) and text != "End" else line
        cause = f"expected {description}, found {quote(text)}"
        if self.writer in SPACING_WRITERS and kind is Kind.NUMBER:
            cause += "; if a variable has a number for its name, write the model as MPS"
        return FormatError(cause, line)

    def _read_statement(self, header: Token) -> None:
        if header.text == "Subject To":
            self._read_constraint()
        elif header.text == "Bounds":
            self._read_bound()
        elif header.text in ("Generals", "Binaries"):
            name = self._take_variable()
            column = self.draft.column(name)
            self.draft.note_integer(name, self.line)
            if header.text == "Binaries":
                self.binaries.append(column)
        else:  # Only now: an empty section changes nothing.
            raise unsupported(f"the {header.text} section", header.line)

    def _read_label(self) -> str:
        return self._take().text if self.token.kind is Kind.LABEL else ""

    def _read_objective(self) -> None:
        self.draft.objective_name = self._read_label()
        terms, self.draft.offset = self._read_expression(lambda: False)
        if self.token.kind is Kind.LABEL and {"multi", "objectives"} <= self.draft.columns.keys():
            raise unsupported("a multi-objectives section")
        if not math.isfinite(self.draft.offset):
            raise FormatError("the constant in the objective must be finite")
        for column, value in terms:
            self.draft.costs[column] += value

    def _read_sign(self) -> float:
        sign = 1.0
        while self.token.kind is Kind.SIGN:
            sign = -sign if self._take().text == "-" else sign
        return sign

    def _at_infinity(self) -> bool:
        return self.token.kind is Kind.NAME and self.token.text.lower() in _INFINITIES

    def _infinity_starts_row(self) -> bool:
        """Tells `-inf <= x + y` from `-inf <= 5`, in which `inf` is a variable."""
        if self._peek(1).kind is not Kind.RELATION:
            return False
        distance = 2
        while self._peek(distance).kind is Kind.SIGN:
            distance += 1
        side, after = self._peek(distance), self._peek(distance + 1)
        ends = after.line != side.line or after.kind in (*_SECTION_ENDS, Kind.LABEL)
        return not (side.kind is Kind.NUMBER and ends)

    def _infinity_ends_row(self) -> bool:
        """Tells `0 <= inf` from `0 <= inf <= 5` and `0 <= inf + x`."""
        after = self._peek(1)
        return after.line != self.token.line or after.kind not in (Kind.SIGN, Kind.RELATION)

    def _read_expression(
        self, is_infinity: Callable[[], bool]
    ) -> tuple[list[tuple[int, float]], float]:
        """Reads a sum, perhaps empty, into its `(column, coefficient)` terms and its constant.

        An infinity can only be the whole sum. `is_infinity` says whether a first `inf` is that.
        """
        terms: list[tuple[int, float]] = []
        constant = 0.0
        seen: set[str] = set()
        more = first = self.token.kind in (Kind.SIGN, Kind.NUMBER, Kind.NAME)
        while more:
            value = self._read_sign()
            if first and self._at_infinity() and is_infinity():
                return terms, value * parse_limit(self._take().text)
            number = self._take().text if self.token.kind is Kind.NUMBER else ""
            value *= parse_coefficient(number) if number else 1.0
            if number and self.token.text == "*":
                self._take()
            elif number and self.token.kind is not Kind.NAME:
                constant += value
                self.constants[number].append(self.line)
                more, first = self.token.kind is Kind.SIGN, False
                continue
            certain = bool(number) and self.token.text[:1].isdigit()
            name = self._take_variable("a number or a variable", certain=certain)
            if name in seen:
                self.repeat = self.repeat or (name, self.line)
            seen.add(name)
            terms.append((self.draft.column(name), value))
            more, first = self.token.kind is Kind.SIGN, False
        return terms, constant

    def _read_number(self) -> float:
        sign = self._read_sign()
        token = self._take() if self._at_infinity() else self._take(Kind.NUMBER, "a number")
        return sign * parse_limit(token.text)

    def _read_relation(self) -> str:
        text = self._take(Kind.RELATION, "a sign, <=, >= or =").text
        return text.strip("=") or "="

    def _read_constraint(self) -> None:
        label = self._read_label()
        if not label and self.spaced and self.writer is Writer.PULP:  # `r:x` would be a name.
            raise self._expected("the name of a row, which PuLP always writes")
        self.row_lines.append(self.line if label else self.token.line)
        terms, constant = self._read_expression(self._infinity_starts_row)
        relation = self._read_relation()
        if terms:
            limits = [(relation, self._read_number() - constant)]
        else:
            terms, limits = self._read_mirrored(relation, constant)
        if self.token.line == self.line and self.token.kind not in (*_SECTION_ENDS, Kind.LABEL):
            raise self._expected("the constraint to end after one number on the right")
        lower, upper = _interval(limits)
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not (lower < math.inf and upper > -math.inf):
            raise FormatError("the constraint has an infinity on the wrong side")
        for column, value in terms:
            self.draft.add_entry(len(self.draft.rows), column, value)
        self.draft.rows.append(Row(label, lower, upper, equality=relation == "="))

    def _read_mirrored(
        self, relation: str, left: float
    ) -> tuple[list[tuple[int, float]], list[_Limit]]:
        """Reads the rest of `1 <= x + y`, of `1 <= x + y <= 2`, or of a row with no variable."""
        if self.token.kind not in (Kind.SIGN, Kind.NUMBER, Kind.NAME):
            raise self._expected("a number or a variable")
        if self.spaced and self.writer in SPACING_WRITERS:
            return [], [(relation, self._read_number() - left)]
        first_line = self.line
        terms, constant = self._read_expression(self._infinity_ends_row)
        if not terms:
            return terms, [(relation, constant - left)]
        limits = [(_MIRRORED[relation], left - constant)]
        if self.token.kind is Kind.RELATION:
            limits.append((self._read_relation(), self._read_number() - constant))
        elif self.line != first_line:  # Its end could as well be the start of the next row.
            raise self._expected("<= or >=")
        return terms, limits

    def _at_number(self) -> bool:
        """Tells `inf >= x` from `inf >= 1` and `inf free`."""
        if self._at_infinity():
            return self._peek(1).kind is Kind.RELATION and self._peek(2).kind is Kind.NAME
        return self.token.kind in (Kind.SIGN, Kind.NUMBER)

    def _read_bound(self) -> None:
        limits: list[_Limit] = []
        if self._at_number():
            value = self._read_number()
            limits.append((_MIRRORED[self._read_relation()], value))
        name = self._take_variable()
        if self.token.kind is Kind.RELATION:
            limits.append((self._read_relation(), self._read_number()))
        elif not limits:
            limits = self._read_free(name)
        lower, upper = _interval(limits)
        self.last_upper_bound = name if lower is None else ""
        self.draft.set_bounds(name, lower, upper, self.line)

    def _read_free(self, name: str) -> list[_Limit]:
        if self.token.text.lower() != "free":
            raise self._expected(f"<=, >=, = or free after {quote(name)}")
        spelling = self._take().text
        if self.writer is Writer.COIN and (spelling, name) == ("Free", self.last_upper_bound):
            rule = "Free leaves the upper bound of {} in place, as COIN-OR means it"
            self.draft.note(rule, name, self.line)
            return [(">", -math.inf)]
        return [(">", -math.inf), ("<", math.inf)]

    def _finish(self) -> None:
        draft = self.draft
        for name, line, upper in draft.bare_uppers():
            if self.writer is Writer.OR_TOOLS:  # It writes every finite lower bound, even 0.
                draft.lower[draft.columns[name]] = -math.inf
                draft.note("{} has no lower bound, which OR-Tools means as -inf", name, line)
            elif upper < 0:
                draft.note("{} has a negative upper bound; its lower bound stays 0", name, line)
        for column in self.binaries:
            draft.lower[column] = max(draft.lower.get(column, 0.0), 0.0)
            draft.upper[column] = min(draft.upper.get(column, 1.0), 1.0)
        self._name_rows()

    def _name_rows(self) -> None:
        taken = {row.name for row in self.draft.rows if row.name}
        seen = set()
        for number, (row, line) in enumerate(zip(self.draft.rows, self.row_lines, strict=True), 1):
            if row.name in seen:
                self.draft.note("the row name {} is repeated, and gets a suffix", row.name, line)
            if not row.name or row.name in seen:
                row.name = unique_name(row.name or f"c{number}", taken)
            seen.add(row.name)


def _interval(limits: list[_Limit]) -> tuple[float | None, float | None]:
    """The lower and the upper limit among one or two; `None` for one that is not given."""
    sides = dict(limits)
    if len(limits) == 2 and sides.keys() != {"<", ">"}:
        raise FormatError("the two relations of a range must both be <=, or both be >=")
    return sides.get("=", sides.get(">")), sides.get("=", sides.get("<"))
