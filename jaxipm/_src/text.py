"""Users' text in messages and tables, where a terminal must show it and never obey it."""

from collections.abc import Iterable, Sequence

_LONGEST_QUOTE = 60


def printable(text: object) -> str:
    """The text with its control codes spelled out."""
    if (text := str(text)).isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quote(text: str) -> str:
    """Quotes text from a file for a message, and keeps it short."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def figure(value: float, style: str) -> str:
    """A number for a table, or a dash for NaN."""
    return format(value, style) if value == value else "-"


def aligned(rows: Iterable[Sequence[object]], text_columns: int) -> list[str]:
    """The lines of a table. The first `text_columns` are aligned left, and the rest right."""
    # Rich's tables are slow and cut cells short, and a model may have 100,000 rows.
    columns = []
    for number, column in enumerate(zip(*rows, strict=True)):
        cells = [(cell, _width(cell)) for cell in map(printable, column)]
        widest = max(width for _, width in cells)
        pad = str.ljust if number < text_columns else str.rjust
        columns.append([pad(cell, len(cell) + widest - width) for cell, width in cells])
    return ["  ".join(line) for line in zip(*columns, strict=True)]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
