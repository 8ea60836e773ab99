"""What a sweep runs: checked once, and stored in `settings.json`."""

import contextlib
import dataclasses
import functools
import hashlib
import math
import numbers
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from jaxipm._src.compat import float64
from jaxipm._src.generators import Family
from jaxipm._src.names import LINEAR_SOLVERS, METHODS, STARTS

Size = tuple[int, int]
_OF_GENERATOR = ("sizes", "count", "seed", "kind", "degeneracy", "dual_degeneracy", "condition")
_MODEL_SUFFIXES = (".mps", ".lp", ".mps.gz", ".lp.gz")


@dataclasses.dataclass
class Settings:
    """Everything that the rows of a sweep depend on. `sweep` describes the fields."""

    sizes: tuple[Any, ...] = ((10, 20), (32, 64))  # Model files count as one size, `None`.
    count: int = 1000
    seed: int = 0
    kind: str = "optimal"
    degeneracy: float = 0.0
    dual_degeneracy: float = 0.0
    condition: float | None = None
    models: Any = None  # Their `folder`, and the `sha256` of each, so that the folder may move.
    methods: tuple[str, ...] = ("auto",)
    linear_solvers: tuple[str, ...] = ("auto",)
    start: str | None = None
    tol: float | None = None
    max_iter: int | None = None

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """From a user's or a file's values, where `None` means the default. Raises `ValueError`."""
        self = cls(**{name: value for name, value in given.items() if value is not None})
        self.sizes = tuple(dict.fromkeys(map(_size, _listed(self.sizes))))
        if not self.sizes:
            raise ValueError("sizes is empty: give at least one, such as 10x20")
        if self.models is not None:
            if unused := [name for name in _OF_GENERATOR if given.get(name) is not None]:
                raise ValueError(f"{unused[0]} is for generated problems: drop it, or drop models")
            self.models = self.models if isinstance(self.models, dict) else _models_in(self.models)
            self.sizes, self.count = (None,), len(self.files)
        for name, least, bits in (("count", 1, 31), ("seed", 0, 63), ("max_iter", 0, 31)):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, _integer(name, value, least, 2**bits - 1))
        for name in ("degeneracy", "dual_degeneracy", "condition", "tol"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, float(value))
        if self.tol is not None and not 0 < self.tol < math.inf:
            raise ValueError(f"tol must be a positive number, but is {self.tol}")
        self.methods = _names("method", self.methods, METHODS)
        self.linear_solvers = _names("linear solver", self.linear_solvers, LINEAR_SOLVERS)
        self.start = None if self.start is None else _names("start", [self.start], STARTS)[0]
        for size in filter(None, self.sizes):
            self.family(size)
        return self

    def family(self, size: Size) -> Family:
        with float64():
            return Family(*size, self.kind, self.degeneracy, self.dual_degeneracy, self.condition)

    @functools.cached_property
    def files(self) -> list[Path]:
        return [Path(self.models["folder"], name) for name in sorted(self.models["sha256"])]

    def to_json(self) -> dict[str, Any]:
        unused = _OF_GENERATOR if self.models else ("models",)
        return {
            name: value for name, value in dataclasses.asdict(self).items() if name not in unused
        }

    def differences(self, stored: Self) -> list[str]:
        """Why these settings would give other rows than the `stored` ones, in words."""
        if bool(self.models) != bool(stored.models):
            return ["one sweep is of generated problems and the other of model files"]
        found = []
        for name, was in stored.to_json().items():
            now = getattr(self, name)
            if name == "models":
                if changed := was["sha256"].items() ^ now["sha256"].items():
                    first, _ = min(changed)
                    found.append(f"model files were added, removed or changed, such as {first!r}")
            elif set(was) != set(now) if isinstance(was, tuple) else was != now:
                found.append(f"{name} {_spell(was)}, not {_spell(now)}")
        return found


def size_name(size: tuple[int, ...] | None) -> str:
    return f"{size[0]}x{size[1]}" if size else "files"


def _spell(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(item if isinstance(item, str) else size_name(item) for item in value)
    return "unset" if value is None else str(value)


def _listed(value: Any) -> list[Any]:
    return [*filter(None, map(str.strip, value.split(",")))] if isinstance(value, str) else [*value]


def _size(size: Any) -> Size:
    if isinstance(size, str) and (match := re.fullmatch(r"(\d+)\s*[xX×]\s*(\d+)", size)):
        size = map(int, match.groups())
    if isinstance(size, str) or not isinstance(size, Iterable) or len(size := [*size]) != 2:
        raise ValueError(f"sizes are rows x columns, as in 10x20,32x64, but one is {size!r}")
    m, n = (_integer("each side of a size", side, 0, 2**31 - 1) for side in size)
    return m, n


def _names(what: str, names: Any, known: tuple[str, ...]) -> tuple[str, ...]:
    names = _listed(names) or [""]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"unknown {what} {unknown[0]!r}; choose from {', '.join(known)}")
    return tuple(dict.fromkeys(names))


def _integer(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be an integer from {least} to {most}, but is {value!r}")
    return int(value)


def _models_in(folder: str | os.PathLike[str]) -> dict[str, Any]:
    if not Path(folder).is_dir():
        raise ValueError(f"models must be a folder of model files, and {folder} is no folder")
    digests = {}
    for path in Path(folder).glob("[!.]*"):
        if path.name.lower().endswith(_MODEL_SUFFIXES) and not path.is_dir():
            digests[path.name] = ""  # If it cannot be read, its rows will say so.
            if os.path.isfile(path):
                with contextlib.suppress(OSError), path.open("rb") as file:
                    digests[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    if not digests:
        raise ValueError(f"{folder} holds no file that ends in {', '.join(_MODEL_SUFFIXES)}")
    return {"folder": os.path.abspath(folder), "sha256": digests}
