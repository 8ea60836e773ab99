"""What the readers raise and warn with."""

_LONGEST_QUOTE = 60


class FormatError(ValueError):
    """A file that cannot be read as a linear program.

    Attributes:
        cause: What is wrong.
        line: Where, counted from 1; `None` if the fault is the whole file's.
        path: The file.
    """

    def __init__(self, cause: str, line: int | None = None, path: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.line = line
        self.path = path

    def __str__(self) -> str:
        return locate(self.path, self.line, self.cause)


class FormatWarning(UserWarning):
    """The model was relaxed, or depends on a convention on which readers disagree."""


def locate(path: str, line: int | None, text: str) -> str:
    """Puts the file and the line before a message."""
    place = path if path.isprintable() else repr(path)
    return f"{place}: {text}" if line is None else f"{place}, line {line}: {text}"


def quote(text: str) -> str:
    """Quotes text from a file for a message: short, and with control codes escaped."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def unsupported(feature: str, line: int | None = None) -> FormatError:
    """The refusal of a feature that cannot be dropped without changing the answer."""
    return FormatError(f"{feature} is not supported: jaxipm solves linear programs only", line)
