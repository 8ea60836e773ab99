"""What the commands share: tables and messages in which users' text stays text.

Results go to standard output; errors, warnings and progress go to standard error. Rich is imported
only for a terminal, since it would slow every run of a script.
"""

import contextlib
import io
import itertools
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence

import typer


def printable(text: object) -> str:
    """The text with its control codes spelled out, so that a terminal shows and never obeys it."""
    text = str(text)
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def tolerate_any_character() -> None:
    """Escapes, instead of failing on, the characters that the output's encoding lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def describe(error: Exception) -> str:
    """An exception as a message for a user."""
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def print_line(text: str = "", *, stderr: bool = False, style: str = "", label: str = "") -> None:
    """Prints at once. On a terminal, `style` applies to the label, or else to the text."""
    stream = sys.stderr if stderr else sys.stdout
    with writing_to("standard error" if stderr else "standard output"):
        if style and stream.isatty():
            from rich.console import Console
            from rich.text import Text

            styled = Text.assemble((label, style), text) if label else Text(text, style)
            Console(file=stream).print(styled, soft_wrap=True)
        else:
            print(label + text, file=stream, flush=True)


def print_error(message: object) -> None:
    """Prints one line to standard error."""
    print_line(printable(message), stderr=True, style="bold red", label="error: ")


def print_warning(message: object) -> None:
    """Prints one line to standard error."""
    print_line(printable(message), stderr=True, style="yellow", label="warning: ")


@contextlib.contextmanager
def plain_warnings() -> Iterator[list[str]]:
    """Lists Python's warnings, and shows them as single lines without their place in the source."""
    shown: list[str] = []

    def show(message: object, *_: object, **__: object) -> None:
        shown.append(str(message))
        print_warning(message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield shown


def busy(message: str) -> contextlib.AbstractContextManager[object]:
    """Shows a spinner while a block runs, if standard error is a terminal."""
    if not sys.stderr.isatty():
        return contextlib.nullcontext()
    from rich.console import Console
    from rich.text import Text

    return Console(stderr=True).status(Text(printable(message)))


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    text_columns: int = 1,
    title: str | None = None,
    stderr: bool = False,
) -> None:
    """Prints a table, with no cell cut short whatever the width of the terminal.

    The first `text_columns` columns are aligned left, and the rest, which hold numbers, right.
    """
    # Rich's tables are slow, and a model may have 100,000 rows.
    cells = [list(headers), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def aligned(index: int, cell: str) -> str:
        padding = " " * (widths[index] - _width(cell))
        return cell + padding if index < text_columns else padding + cell

    header, *lines = ("  ".join(itertools.starmap(aligned, enumerate(row))) for row in cells)
    encoding = (sys.stderr if stderr else sys.stdout).encoding or ""
    rule = ("─" if encoding.lower().startswith("utf") else "-") * _width(header)
    if title is not None:
        print_line(printable(title), stderr=stderr, style="bold")
    print_line(header.rstrip(), stderr=stderr, style="bold")
    print_line("\n".join([rule, *map(str.rstrip, lines)]), stderr=stderr)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


@contextlib.contextmanager
def writing_to(name: str) -> Iterator[None]:
    """Gives a name to a failed write that has none, as one to a full disk has not."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and error.filename is None:
            error.filename = name
        raise


def one_of(names: Sequence[str]) -> Callable[[str | None], str | None]:
    """The `callback` of an option whose value must be one of `names`."""

    def check(value: str | None) -> str | None:
        if value is not None and value not in names:
            raise typer.BadParameter(f"{value!r} is not one of {', '.join(names)}")
        return value

    return check
