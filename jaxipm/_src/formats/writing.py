"""`write`: from a problem to an MPS file."""

import dataclasses
import gzip
import itertools
import os
import warnings
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from jaxipm._src.formats.errors import FormatWarning, locate, quote
from jaxipm._src.formats.model import Model, unique_name
from jaxipm._src.formats.mps_fields import COMMENT_MARKS
from jaxipm._src.formats.mps_writer import fits_fixed_layout, mps_lines
from jaxipm._src.formats.replacing import replacing
from jaxipm._src.problem import LP, NO_BOUND, RANKS, batch_size, row_count
from jaxipm._src.sparse import leaf_of

_OBJECTIVE_NAME = "COST"
_LINES_PER_WRITE = 4096


def write(path: str | os.PathLike[str], lp_or_model: LP | Model) -> None:
    """Writes one linear program as MPS, from which `read` gives back exactly the same numbers.

    An existing file is replaced only once the new one is complete. A name that MPS cannot hold
    is changed, with a `UserWarning`.

    Args:
        path: The file. It is gzipped if its name ends in `.gz`.
        lp_or_model: The problem, dense or sparse. The rows of an `LP` are named `R1`, `R2`, ...,
            equalities first, and its columns `C1`, `C2`, ...

    Raises:
        ValueError: The problem is a batch, or holds what MPS cannot say: a NaN, a misplaced
            infinity, or a row with `b_lb > b_ub`.
        OSError: The file cannot be written.
    """
    path = os.fsdecode(path)
    if path.lower().removesuffix(".gz").endswith(".lp"):
        raise ValueError(locate(path, None, "write gives MPS, not CPLEX LP; name the file *.mps"))
    model = _checked_model(lp_or_model)
    legal = _with_legal_names(model)
    changes = [(a, b) for a, b in zip(_names(model), _names(legal), strict=True) if a != b]
    if changes:
        old, new = changes[0]
        text = (
            f"names that MPS cannot hold are changed ({len(changes):,} in all): "
            f"{quote(old)} becomes {quote(new)}"
        )
        warnings.warn(locate(path, None, text), FormatWarning, stacklevel=2)
    with replacing(path) as file:
        if path.lower().endswith(".gz"):
            # With no name and no time in the header, equal models give equal bytes.
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
                _write_lines(packed, legal)
        else:
            _write_lines(file, legal)


def _write_lines(file: BinaryIO | gzip.GzipFile, model: Model) -> None:
    lines = mps_lines(model)
    while chunk := "".join(itertools.islice(lines, _LINES_PER_WRITE)):
        file.write(chunk.encode())


def _checked_model(lp_or_model: LP | Model) -> Model:
    lp = lp_or_model.lp if isinstance(lp_or_model, Model) else lp_or_model
    if not isinstance(lp, LP):
        raise TypeError(f"write takes an LP or a Model, not a {type(lp).__name__}")
    if (size := batch_size(lp)) is not None:
        raise ValueError(f"a file holds one problem, but this is a batch of {size}: write lp[i]")
    for field in RANKS:
        if (value := getattr(lp, field)) is not None:
            array = np.asarray(leaf_of(value))
            invalid = ~np.isfinite(array) & (array != NO_BOUND.get(field, 0.0))
            if invalid.any():
                raise ValueError(f"{field} holds {array[invalid][0]}, which MPS cannot say")
    m, n = row_count(lp), len(lp.c)
    if not isinstance(lp_or_model, Model):
        return Model(lp, _numbered("R", m), _numbered("C", n), objective_name=_OBJECTIVE_NAME)
    model = lp_or_model
    if (len(model.row_names), len(model.column_names)) != (m, n):
        raise ValueError(
            f"the model has {len(model.row_names)} row names and {len(model.column_names)} "
            f"column names, but its LP has {m} rows and {n} columns"
        )
    objective_name = model.objective_name or unique_name(_OBJECTIVE_NAME, set(model.row_names))
    return dataclasses.replace(model, objective_name=objective_name)


def _numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{number}" for number in range(1, count + 1))


def _names(model: Model) -> list[str]:
    return [str(name) for name in (*model.row_names, model.objective_name, *model.column_names)]


def _with_legal_names(model: Model) -> Model:
    if any(" " in name for name in _names(model)):
        spaced = _renamed(model, keep_spaces=True)
        if fits_fixed_layout(spaced):
            return spaced
    return _renamed(model, keep_spaces=False)


def _renamed(model: Model, keep_spaces: bool) -> Model:
    *rows, objective = _legal_names((*model.row_names, model.objective_name), keep_spaces)
    columns = _legal_names(model.column_names, keep_spaces)
    title = _printable(model.name).strip()
    return Model(model.lp, tuple(rows), tuple(columns), title, objective)


def _legal_names(names: Sequence[str], keep_spaces: bool) -> list[str]:
    """Distinct names that read back as they are. One that is legal already is kept."""
    wanted = [_legal_name(str(name), keep_spaces) for name in names]
    keepers: dict[str, int] = {}
    for index, name in enumerate(wanted):
        if name == str(names[index]):
            keepers.setdefault(name, index)
    taken = set(keepers)
    return [
        name if keepers.get(name) == index else unique_name(name, taken)
        for index, name in enumerate(wanted)
    ]


def _legal_name(name: str, keep_spaces: bool) -> str:
    name = _printable(name)
    if not keep_spaces or name != name.strip() or name.startswith(COMMENT_MARKS):
        name = name.replace(" ", "_")
    return f"_{name}" if name.upper() in ("", "'MARKER'", *COMMENT_MARKS) else name


def _printable(name: str) -> str:
    return "".join(char if char.isprintable() else "_" for char in name)
