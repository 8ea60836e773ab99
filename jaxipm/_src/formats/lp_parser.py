"""The grammar of a CPLEX LP file. The conventions chosen here are listed in docs/formats.md."""

import collections
import math
from collections.abc import Callable

from jaxipm._src.formats.dialects import SPACING_TOOLS, Tool
from jaxipm._src.formats.errors import FormatError, unsupported
from jaxipm._src.formats.lp_tokens import Token, tokenize
from jaxipm._src.formats.model import Draft, Row, unique_name
from jaxipm._src.formats.syntax import parse_coefficient, parse_limit
from jaxipm._src.text import quote

_INFINITIES = ("inf", "infinity")
_SECTION_ENDS = ("section", "eof")
_MIRRORED = {"<": ">", ">": "<", "=": "="}
_TERM_STARTS = ("sign", "number", "name")
_REFUSED_SYMBOLS = {
    **dict.fromkeys(("[", "^"), "a quadratic term"),
    **dict.fromkeys(("->", "<->"), "an indicator constraint"),
    "*": "a product of variables (a quadratic term)",
}

# A relation (`<`, `>` or `=`) with the number on its right.
_Limit = tuple[str, float]
# The column and coefficient of each.
_Terms = list[tuple[int, float]]


class Parser:
    """One reading of a file: by CPLEX's rules, or by words."""

    failure: FormatError

    def __init__(self, text: str, tool: Tool | None, *, by_words: bool) -> None:
        self.tool, self.by_words, self.draft = tool, by_words, Draft()
        self.tokens = tokenize(text, tool, by_words)
        self.ahead: collections.deque[Token] = collections.deque()
        self.token = next(self.tokens)
        self.line = self.token.line  # That of the last token taken.
        self.row_lines: list[int] = []
        self.binaries: list[str] = []
        self.last_upper_bound = ""
        # What helps to choose between the readings.
        self.certain_names: set[str] = set()  # They stand where arithmetic cannot.
        self.constants: dict[str, list[int]] = collections.defaultdict(list)  # And their lines.
        self.repeat: tuple[str, int] | None = None  # The first variable that is twice in a sum.
        self.has_sorted_sums = True

    def parse(self) -> bool:
        """Fills in `draft`, or else `failure`, and says whether that went well."""
        try:
            self._read_sections()
        except FormatError as error:
            error.line = error.line or self.line
            self.failure = error.with_traceback(None)
            return False
        return True

    def _read_sections(self) -> None:
        if self.token.text not in ("Minimize", "Maximize") or self.token.kind != "section":
            raise self._expected("Minimize or Maximize")
        self.draft.maximize = self._take().text == "Maximize"
        self._read_objective()
        while (header := self._take("section", "a sign or the next section")).text != "End":
            if header.text in ("Minimize", "Maximize"):
                raise unsupported("a second objective")
            while self.token.kind not in _SECTION_ENDS:
                self._read_statement(header)
        if self.token.kind != "eof":
            raise self._expected("nothing after End")
        self._finish()

    def _take(self, kind: str = "", description: str = "") -> Token:
        if kind and self.token.kind != kind:
            raise self._expected(description)
        taken, self.token = self.token, self.ahead.popleft() if self.ahead else next(self.tokens)
        self.line = taken.line
        return taken

    def _peek(self, distance: int) -> Token:
        while len(self.ahead) < distance:
            self.ahead.append(next(self.tokens))
        return self.ahead[distance - 1]

    def _take_variable(self, description: str = "a variable", *, certain: bool = True) -> str:
        name = self._take("name", description).text
        if certain and self.by_words:
            self.certain_names.add(name)
        if name.lower() in _INFINITIES and name not in self.draft.columns:
            self.draft.note("{} stands where no infinity can, so it is a variable", name, self.line)
        return name

    def _expected(self, description: str) -> FormatError:
        kind, text, line = self.token
        if kind == "eof":
            return FormatError("the file ends without End: it is truncated", line)
        if text in _REFUSED_SYMBOLS or (kind == "other" and {"*", "^"} & set(text)):
            return unsupported(_REFUSED_SYMBOLS.get(text, "a quadratic term"), line)
        # What is missing before a new statement is missing from the line before.
        line = self.line if kind in ("section", "label") and text != "End" else line
        cause = f"expected {description}, found {quote(text)}"
        if self.tool in SPACING_TOOLS and kind == "number":
            cause += "; if a variable has a number for its name, write the model as MPS"
        return FormatError(cause, line)

    def _read_statement(self, header: Token) -> None:
        if header.text == "Subject To":
            self._read_constraint()
        elif header.text == "Bounds":
            self._read_bound()
        elif header.text in ("Generals", "Binaries"):
            self.draft.column(name := self._take_variable())
            self.draft.note_integer(name, self.line)
            if header.text == "Binaries":
                self.binaries.append(name)
        else:  # Only now: an empty section changes nothing.
            raise unsupported(f"the {header.text} section", header.line)

    def _read_label(self) -> str:
        return self._take().text if self.token.kind == "label" else ""

    def _read_objective(self) -> None:
        self.draft.objective_name = self._read_label()
        terms, self.draft.offset = self._read_expression(lambda: False)
        if self.token.kind == "label" and {"multi", "objectives"} <= self.draft.columns.keys():
            raise unsupported("a multi-objectives section")
        if not math.isfinite(self.draft.offset):
            raise FormatError("the constant in the objective must be finite")
        for column, value in terms:
            self.draft.costs[column] += value

    def _read_sign(self) -> float:
        sign = 1.0
        while self.token.kind == "sign":
            sign = -sign if self._take().text == "-" else sign
        return sign

    def _at_infinity(self) -> bool:
        return self.token.kind == "name" and self.token.text.lower() in _INFINITIES

    def _infinity_starts_row(self) -> bool:
        """Tells `-inf <= x + y` from `-inf <= 5`, in which `inf` is a variable."""
        if self._peek(1).kind != "relation":
            return False
        distance = 2
        while self._peek(distance).kind == "sign":
            distance += 1
        side, after = self._peek(distance), self._peek(distance + 1)
        ends = after.line != side.line or after.kind in (*_SECTION_ENDS, "label")
        return not (side.kind == "number" and ends)

    def _infinity_ends_row(self) -> bool:
        """Tells `0 <= inf` from `0 <= inf <= 5` and `0 <= inf + x`."""
        after = self._peek(1)
        return after.line != self.token.line or after.kind not in ("sign", "relation")

    def _read_expression(self, is_infinity: Callable[[], bool]) -> tuple[_Terms, float]:
        """Reads a sum, perhaps empty, into its terms and its constant.

        An infinity can only be the whole sum. `is_infinity` says whether a first `inf` is that.
        """
        terms: _Terms = []
        constant, name, seen = 0.0, "", set()
        first = self.token.kind in _TERM_STARTS
        while first or self.token.kind == "sign":
            value = self._read_sign()
            if first and self._at_infinity() and is_infinity():
                return terms, value * parse_limit(self._take().text)
            first, number = False, self._take().text if self.token.kind == "number" else ""
            value *= parse_coefficient(number) if number else 1.0
            if number and self.token.text == "*":
                self._take()
            elif number and self.token.kind != "name":
                constant += value
                self.constants[number].append(self.line)
                continue
            self.has_sorted_sums &= name < self.token.text
            certain = bool(number) and self.token.text[:1].isdigit()
            if (name := self._take_variable("a number or a variable", certain=certain)) in seen:
                self.repeat = self.repeat or (name, self.line)
            seen.add(name)
            terms.append((self.draft.column(name), value))
        return terms, constant

    def _read_number(self) -> float:
        sign = self._read_sign()
        token = self._take() if self._at_infinity() else self._take("number", "a number")
        return sign * parse_limit(token.text)

    def _read_relation(self) -> str:
        return self._take("relation", "a sign, <=, >= or =").text.strip("=") or "="

    def _read_constraint(self) -> None:
        label = self._read_label()
        if not label and self.by_words and self.tool == "PuLP":  # `r:x` would be a name.
            raise self._expected("the name of a row, which PuLP always writes")
        self.row_lines.append(self.line if label else self.token.line)
        terms, constant = self._read_expression(self._infinity_starts_row)
        relation = self._read_relation()
        if terms:
            limits = [(relation, self._read_number() - constant)]
        else:
            terms, limits = self._read_mirrored(relation, constant)
        if self.token.line == self.line and self.token.kind not in (*_SECTION_ENDS, "label"):
            raise self._expected("the constraint to end after one number on the right")
        lower, upper = _interval(limits)
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not (lower < math.inf and upper > -math.inf):
            raise FormatError("the constraint has an infinity on the wrong side")
        for column, value in terms:
            self.draft.add_entry(len(self.draft.rows), column, value)
        self.draft.rows.append(Row(label, lower, upper, equality=relation == "="))

    def _read_mirrored(self, relation: str, left: float) -> tuple[_Terms, list[_Limit]]:
        """Reads the rest of `1 <= x + y`, of `1 <= x + y <= 2`, or of a row with no variable."""
        if self.token.kind not in _TERM_STARTS:
            raise self._expected("a number or a variable")
        if self.by_words and self.tool in SPACING_TOOLS:
            return [], [(relation, self._read_number() - left)]
        first_line = self.line
        terms, constant = self._read_expression(self._infinity_ends_row)
        if not terms:
            return terms, [(relation, constant - left)]
        limits = [(_MIRRORED[relation], left - constant)]
        if self.token.kind == "relation":
            limits.append((self._read_relation(), self._read_number() - constant))
        elif self.line != first_line:  # Its end could as well be the start of the next row.
            raise self._expected("<= or >=")
        return terms, limits

    def _read_bound(self) -> None:
        limits: list[_Limit] = []
        # `inf` is a number in `inf >= x`, and a variable in `inf >= 1` and `inf free`.
        if self.token.kind in ("sign", "number") or (
            self._at_infinity() and (self._peek(1).kind, self._peek(2).kind) == ("relation", "name")
        ):
            value = self._read_number()
            limits.append((_MIRRORED[self._read_relation()], value))
        name = self._take_variable()
        if self.token.kind == "relation":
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
        if self.tool == "COIN-OR" and (spelling, name) == ("Free", self.last_upper_bound):
            rule = "Free leaves the upper bound of {} in place, as COIN-OR means it"
            self.draft.note(rule, name, self.line)
            return [(">", -math.inf)]
        return [(">", -math.inf), ("<", math.inf)]

    def _finish(self) -> None:
        draft = self.draft
        for name, line in draft.bare_uppers().items():
            if self.tool == "OR-Tools":  # It writes every finite lower bound, even 0.
                draft.lower[name] = -math.inf
                draft.note("{} has no lower bound, which OR-Tools means as -inf", name, line)
            elif draft.upper[name] < 0:
                draft.note("{} has a negative upper bound; its lower bound stays 0", name, line)
        for name in self.binaries:
            draft.lower[name] = max(draft.lower.get(name, 0.0), 0.0)
            draft.upper[name] = min(draft.upper.get(name, 1.0), 1.0)
        taken, seen = {row.name for row in draft.rows if row.name}, set()
        for i, (row, line) in enumerate(zip(draft.rows, self.row_lines, strict=True)):
            if row.name in seen:
                draft.note("the row name {} is repeated, and gets a suffix", row.name, line)
            if not row.name or row.name in seen:
                draft.rows[i] = row._replace(name=unique_name(row.name or f"c{i + 1}", taken))
            seen.add(draft.rows[i].name)


def _interval(limits: list[_Limit]) -> tuple[float | None, float | None]:
    """The lower and the upper limit among one or two; `None` for one that is not given."""
    sides = dict(limits)
    if len(limits) == 2 and sides.keys() != {"<", ">"}:
        raise FormatError("the two relations of a range must both be <=, or both be >=")
    return sides.get("=", sides.get(">")), sides.get("=", sides.get("<"))
