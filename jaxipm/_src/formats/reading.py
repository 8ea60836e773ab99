"""`read`: from a path to a `Model`."""

import os
import re
import warnings

from jaxipm._src.formats.draft import Draft
from jaxipm._src.formats.errors import FormatError, FormatWarning, locate, quote
from jaxipm._src.formats.limits import MAX_ENTRIES
from jaxipm._src.formats.lp_reader import parse_lp
from jaxipm._src.formats.lp_tokens import starts_objective
from jaxipm._src.formats.model import Model
from jaxipm._src.formats.mps_reader import PREAMBLE, parse_mps
from jaxipm._src.formats.source import load_text, numbered_lines

_LP_SOLVE_START = re.compile(r"/[*/]|(max|min)\w*\s*:", re.IGNORECASE)


def read(
    path: str | os.PathLike[str], *, sparse: bool = False, max_entries: int = MAX_ENTRIES
) -> Model:
    """Reads a linear program from a file in fixed MPS, free MPS or CPLEX LP format.

    The format, and gzip compression, are told from the contents, not from the file's name.
    Equality rows go to `A_eq`; the other rows, ranged ones included, go to `A_ub`. The arrays are
    NumPy float64. A `UserWarning` is given when integer variables are relaxed, and when the file
    depends on a convention on which readers disagree, or on the dialect of the tool that wrote it.

    Args:
        path: The file.
        sparse: Whether `A_eq` and `A_ub` are each a `SparseMatrix`, of the nonzeros row by row.
            No dense matrix is then formed.
        max_entries: The most entries (rows times columns) that a dense matrix may have. Raising
            it also raises, in proportion, how far a gzip file may expand.

    Returns:
        The problem, with the names of its rows and columns.

    Raises:
        ValueError: The file is malformed, truncated, too large, or not a linear program. The
            message gives the file, the line and the cause.
        OSError: The file cannot be opened.
    """
    if not max_entries >= 0:
        raise ValueError(f"max_entries must be at least 0, but is {max_entries}")
    path = os.fsdecode(path)
    try:
        draft = _parse(load_text(path, max_entries))
        model = draft.to_model(max_entries, sparse)
    except FormatError as error:
        raise FormatError(error.cause, error.line, path) from None
    for note in draft.notes.values():
        text = note.text if note.count == 1 else f"{note.text} (and {note.count - 1:,} more)"
        warnings.warn(locate(path, note.line, text), FormatWarning, stacklevel=2)
    return model


def _parse(text: str) -> Draft:
    """Chooses the reader by the first line that is not a comment."""
    for number, line in numbered_lines(text):
        line = line.strip()
        if not line or line.startswith(("*", "$", "\\")):
            continue
        if line.split()[0].upper() in (*PREAMBLE, "ROWS"):
            return parse_mps(text)
        if starts_objective(line):
            return parse_lp(text)
        if _LP_SOLVE_START.match(line):
            raise FormatError("this looks like lp_solve's LP format; export MPS instead", number)
        raise FormatError(
            f"expected NAME or ROWS (MPS), or Minimize or Maximize (CPLEX LP), found {quote(line)}",
            number,
        )
    raise FormatError("the file is empty, or holds only comments", 1)
