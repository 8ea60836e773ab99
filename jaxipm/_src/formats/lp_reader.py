"""The grammar of a CPLEX LP file. The conventions chosen here are listed in docs/formats.md."""

import math

from jaxipm._src.formats.draft import Draft, Row
from jaxipm._src.formats.errors import FormatError, quote, unsupported
from jaxipm._src.formats.lp_tokens import Kind, Token, tokenize
from jaxipm._src.formats.model import unique_name
from jaxipm._src.formats.numbers import parse_coefficient, parse_limit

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


def parse_lp(text: str) -> Draft:
    """Reads the text of a CPLEX LP file."""
    parser = _Parser(text)
    try:
        return parser.parse()
    except FormatError as error:
        error.line = error.line or parser.line
        raise


class _Parser:
    def __init__(self, text: str) -> None:
        self.draft = Draft()
        self.tokens = tokenize(text)
        self.token = next(self.tokens)
        self.line = self.token.line  # Of the last token taken.
        self.labels: set[str] = set()
        self.binaries: list[int] = []

    def parse(self) -> Draft:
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
        return self.draft

    def _take(self, kind: Kind | None = None, description: str = "") -> Token:
        if kind is not None and self.token.kind is not kind:
            raise self._expected(description)
        taken, self.token = self.token, next(self.tokens)
        self.line = taken.line
        return taken

    def _expected(self, description: str) -> FormatError:
        kind, text, line = self.token
        if kind is Kind.END_OF_FILE:
            return FormatError("the file ends without End: it is truncated", line)
        if text in _REFUSED_SYMBOLS:
            return unsupported(_REFUSED_SYMBOLS[text], line)
        # What is missing before a new statement is missing from the line before.
        line = self.line if kind in (Kind.SECTION, Kind.LABEL) and text != "End" else line
        return FormatError(f"expected {description}, found {quote(text)}", line)

    def _read_statement(self, header: Token) -> None:
        if header.text == "Subject To":
            self._read_constraint()
        elif header.text == "Bounds":
            self._read_bound()
        elif header.text in ("Generals", "Binaries"):
            name = self._take(Kind.NAME, "a variable").text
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
        terms, self.draft.offset = self._read_expression()
        if self.token.kind is Kind.LABEL and {"multi", "objectives"} <= self.draft.columns.keys():
            raise unsupported("a multi-objectives section")
        if math.isinf(self.draft.offset):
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

    def _read_expression(self) -> tuple[list[tuple[int, float]], float]:
        """Reads a sum, perhaps empty, into its `(column, coefficient)` terms and its constant."""
        terms: list[tuple[int, float]] = []
        constant = 0.0
        more = self.token.kind in (Kind.SIGN, Kind.NUMBER, Kind.NAME)
        while more:
            value = self._read_sign()
            is_constant = True
            if self._at_infinity():
                value *= parse_limit(self._take().text)
            elif self.token.kind is Kind.NUMBER:
                value *= parse_coefficient(self._take().text)
                if self.token.text == "*":
                    self._take()
                    is_constant = False
                elif self.token.kind is Kind.NAME:
                    is_constant = False
            else:
                is_constant = False
            if is_constant:
                constant += value
            else:
                name = self._take(Kind.NAME, "a number or a variable").text
                terms.append((self.draft.column(name), value))
            more = self.token.kind is Kind.SIGN
        if math.isnan(constant):
            raise FormatError("infinities of both signs are added")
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
        if label in self.labels:
            raise FormatError(f"constraint {quote(label)} is declared twice")
        if label:
            self.labels.add(label)
        terms, constant = self._read_expression()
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
        first_line = self.line
        terms, constant = self._read_expression()
        if not terms:
            return terms, [(relation, constant - left)]
        limits = [(_MIRRORED[relation], left - constant)]
        if self.token.kind is Kind.RELATION:
            limits.append((self._read_relation(), self._read_number() - constant))
        elif self.line != first_line:  # Its end could as well be the start of the next row.
            raise self._expected("<= or >=")
        return terms, limits

    def _read_bound(self) -> None:
        limits: list[_Limit] = []
        if self.token.kind in (Kind.SIGN, Kind.NUMBER) or self._at_infinity():
            value = self._read_number()
            limits.append((_MIRRORED[self._read_relation()], value))
        name = self._take(Kind.NAME, "a variable").text
        if self.token.kind is Kind.RELATION:
            limits.append((self._read_relation(), self._read_number()))
        elif not limits:
            if self.token.text.lower() != "free":
                raise self._expected(f"<=, >=, = or free after {quote(name)}")
            self._take()
            limits = [(">", -math.inf), ("<", math.inf)]
        lower, upper = _interval(limits)
        self.draft.set_bounds(name, lower, upper, self.line)

    def _finish(self) -> None:
        draft = self.draft
        for name, line in draft.bare_negative_uppers():
            draft.note("{} has a negative upper bound; its lower bound stays 0", name, line)
        for column in self.binaries:
            draft.lower[column] = max(draft.lower.get(column, 0.0), 0.0)
            draft.upper[column] = min(draft.upper.get(column, 1.0), 1.0)
        for number, row in enumerate(draft.rows, 1):
            row.name = row.name or unique_name(f"c{number}", self.labels)


def _interval(limits: list[_Limit]) -> tuple[float | None, float | None]:
    """The lower and the upper limit among one or two; `None` for one that is not given."""
    sides = dict(limits)
    if len(limits) == 2 and sides.keys() != {"<", ">"}:
        raise FormatError("the two relations of a range must both be <=, or both be >=")
    return sides.get("=", sides.get(">")), sides.get("=", sides.get("<"))
