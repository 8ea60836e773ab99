"""What the commands share: consoles, tables and messages in which users' text stays text."""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

# Results go to `stdout`; errors, warnings and progress go to `stderr`. Neither reads markup.
stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)

_UNLIMITED_WIDTH = 10_000


def printable(text: object) -> str:
    """The text with its control codes spelled out, so that a terminal shows and never obeys it."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(text))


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


def print_error(message: object) -> None:
    """Prints one line to standard error."""
    stderr.print(Text.assemble(("error: ", "bold red"), printable(message)), soft_wrap=True)


def print_warning(message: object) -> None:
    """Prints one line to standard error."""
    stderr.print(Text.assemble(("warning: ", "yellow"), printable(message)), soft_wrap=True)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Shows Python's warnings as single lines, without their place in the source."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print_warning(message)
        yield


def busy(message: str) -> contextlib.AbstractContextManager[object]:
    """Shows a spinner while a block runs, if standard error is a terminal."""
    if not stderr.is_terminal:
        return contextlib.nullcontext()
    return stderr.status(Text(printable(message)))


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    text_columns: int = 1,
    title: str | None = None,
    console: Console = stdout,
) -> None:
    """Prints a table, with no cell cut short whatever the width of the terminal.

    The first `text_columns` columns are aligned left, and the rest, which hold numbers, right.
    """
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index < text_columns else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    unlimited = console.options.update_width(_UNLIMITED_WIDTH)
    table.width = console.measure(table, options=unlimited).maximum
    if title is not None:
        console.print(printable(title), style="bold", soft_wrap=True)
    console.print(table, crop=False)


def one_of(names: Sequence[str]) -> Callable[[str | None], str | None]:
    """The `callback` of an option whose value must be one of `names`."""

    def check(value: str | None) -> str | None:
        if value is not None and value not in names:
            raise typer.BadParameter(f"{value!r} is not one of {', '.join(names)}")
        return value

    return check
