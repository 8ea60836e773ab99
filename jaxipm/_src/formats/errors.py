"""What the readers raise and warn with."""


class FormatError(ValueError):
    """A file that cannot be read as a linear program. `line` is `None` if no one line is wrong."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line = cause, line


class FormatWarning(UserWarning):
    """The model was relaxed, or depends on a convention on which readers disagree."""


def locate(path: str, line: int | None, text: str) -> str:
    """Puts the file and the line before a message."""
    place = path if path.isprintable() else repr(path)
    return f"{place}: {text}" if line is None else f"{place}, line {line}: {text}"


def unsupported(feature: str, line: int | None = None) -> FormatError:
    """The refusal of a feature that cannot be dropped without changing the answer."""
    return FormatError(f"{feature} is not supported: jaxipm solves linear programs only", line)
