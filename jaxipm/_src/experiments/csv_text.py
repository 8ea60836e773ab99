"""Text in a CSV cell: on one line, never a formula, and recoverable."""

import re

_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠']")
# Where a spreadsheet splits at semicolons, what follows one starts a cell too.
_MAY_NEED_ESCAPE = re.compile(r"""[^ -~]|\\|;(?=[\s"]*[=+\-@])""")
_ESCAPE = re.compile(r"\\(\\|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")


def protect(text: str) -> str:
    """Escapes what is not printable, and puts an apostrophe before what looks like a formula."""
    text = _MAY_NEED_ESCAPE.sub(_escape, text)
    return f"'{text}" if _FORMULA_START.match(text) else text


def restore(cell: str) -> str:
    """Undoes `protect`."""
    if cell.startswith("'") and _FORMULA_START.match(cell, 1):
        cell = cell[1:]
    return _ESCAPE.sub(lambda match: "\\" if match[1] == "\\" else chr(int(match[1][1:], 16)), cell)


def _escape(match: re.Match[str]) -> str:
    character = match[0]
    if character == "\\":
        return "\\\\"
    if character.isprintable() and character != ";":
        return character
    code = ord(character)
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
