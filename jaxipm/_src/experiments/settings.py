"""What a sweep runs: checked once, and stored as `settings.json`."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import math
import numbers
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxipm._src.compat import float64
from jaxipm._src.generators import Family
from jaxipm._src.names import LINEAR_SOLVERS, METHODS, STARTS

Size = tuple[int, int]
Sizes = str | Iterable[str | Size]
Names = str | Iterable[str]

_MODEL_SUFFIXES = (".mps", ".lp", ".mps.gz", ".lp.gz")


@dataclasses.dataclass(frozen=True)
class Generated:
    """`count` generated problems of each size. `random_lp` describes the last four fields."""

    sizes: tuple[Size, ...] = ((10, 20), (32, 64))
    count: int = 1000
    seed: int = 0
    kind: str = "optimal"
    degeneracy: float = 0.0
    dual_degeneracy: float = 0.0
    condition: float | None = None

    @classmethod
    def checked(cls, **given: Any) -> Generated:
        """Builds from a user's or a file's values, where `None` means the default."""
        raw = cls(**{name: value for name, value in given.items() if value is not None})
        generated = cls(
            sizes=_sizes(raw.sizes),
            count=_integer("count", raw.count, 1, 2**31 - 1),
            seed=_integer("seed", raw.seed, 0, 2**63 - 1),
            kind=raw.kind,
            degeneracy=float(raw.degeneracy),
            dual_degeneracy=float(raw.dual_degeneracy),
            condition=None if raw.condition is None else float(raw.condition),
        )
        for size in generated.sizes:
            generated.family(size)
        return generated

    def family(self, size: Size) -> Family:
        with float64():
            return Family(*size, self.kind, self.degeneracy, self.dual_degeneracy, self.condition)


@dataclasses.dataclass(frozen=True)
class ModelFiles:
    """The model files of a folder, known by their contents, so that the folder may move."""

    folder: str
    sha256: dict[str, str]

    @classmethod
    def in_folder(cls, folder: str | os.PathLike[str]) -> ModelFiles:
        if not Path(folder).is_dir():
            raise ValueError(f"models must be a folder of model files, and {folder} is no folder")
        paths = [
            path
            for path in Path(folder).iterdir()
            if path.name.lower().endswith(_MODEL_SUFFIXES)
            and not path.name.startswith(".")
            and not path.is_dir()
        ]
        if not paths:
            raise ValueError(f"{folder} holds no file that ends in {', '.join(_MODEL_SUFFIXES)}")
        return cls(os.path.abspath(folder), {path.name: _digest(path) for path in paths})

    @property
    def names(self) -> list[str]:
        return sorted(self.sha256)


@dataclasses.dataclass(frozen=True)
class Settings:
    """Everything that the rows of a sweep depend on."""

    problems: Generated | ModelFiles
    methods: tuple[str, ...]
    linear_solvers: tuple[str, ...]
    start: str | None
    tol: float | None
    max_iter: int | None

    @classmethod
    def checked(
        cls,
        *,
        methods: Names = "auto",
        linear_solvers: Names = "auto",
        start: str | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        models: ModelFiles | str | os.PathLike[str] | None = None,
        **generator: Any,
    ) -> Settings:
        """Builds from a user's or a file's values, or raises a `ValueError`."""
        problems: Generated | ModelFiles
        if models is None:
            problems = Generated.checked(**generator)
        elif given := [name for name, value in generator.items() if value is not None]:
            raise ValueError(f"{given[0]} is for generated problems: drop it, or drop models")
        else:
            problems = models if isinstance(models, ModelFiles) else ModelFiles.in_folder(models)
        if tol is not None and not 0 < tol < math.inf:
            raise ValueError(f"tol must be a positive number, but is {tol}")
        return cls(
            problems,
            _names("method", methods, METHODS),
            _names("linear solver", linear_solvers, LINEAR_SOLVERS),
            None if start is None else _names("start", [start], STARTS)[0],
            None if tol is None else float(tol),
            None if max_iter is None else _integer("max_iter", max_iter, 0, 2**31 - 1),
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Settings:
        models = ModelFiles(**stored["models"]) if "models" in stored else None
        return cls.checked(**{**stored, "models": models})

    def to_json(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        problems = fields.pop("problems")
        return (problems if isinstance(self.problems, Generated) else {"models": problems}) | fields

    @property
    def solvers(self) -> list[tuple[str, str]]:
        """Every pair of a method and a linear solver."""
        return list(itertools.product(self.methods, self.linear_solvers))

    @property
    def row_count(self) -> int:
        if isinstance(self.problems, ModelFiles):
            return len(self.problems.sha256) * len(self.solvers)
        return len(self.problems.sizes) * self.problems.count * len(self.solvers)

    def options(self, method: str, linear_solver: str) -> dict[str, Any]:
        """The keywords for `solve`. What the user left out keeps the solver's default."""
        given = {"start": self.start, "tol": self.tol, "max_iter": self.max_iter}
        chosen = {name: value for name, value in given.items() if value is not None}
        return {"method": method, "linear_solver": linear_solver, **chosen}

    def differences(self, stored: Settings) -> list[str]:
        """Why these settings would give other rows than the `stored` ones, in words."""
        if type(self.problems) is not type(stored.problems):
            return ["one sweep is of generated problems and the other of model files"]
        found = []
        if isinstance(self.problems, ModelFiles) and isinstance(stored.problems, ModelFiles):
            changed = self.problems.sha256.items() ^ stored.problems.sha256.items()
            if names := sorted({name for name, _ in changed}):
                found.append(f"model files were added, removed or changed, such as {names[0]!r}")
        now = self.to_json()
        for name, was in stored.to_json().items():
            same = set(was) == set(now[name]) if isinstance(was, tuple) else was == now[name]
            if not same and name != "models":
                found.append(f"{name} {_spell(was)}, not {_spell(now[name])}")
        return found


def size_name(size: Size) -> str:
    return f"{size[0]}x{size[1]}"


def _spell(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(item if isinstance(item, str) else size_name(item) for item in value)
    return "unset" if value is None else str(value)


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return list(value)


def _sizes(sizes: Sizes) -> tuple[Size, ...]:
    parsed = []
    for size in _listed(sizes):
        pair: Any = size
        if isinstance(size, str):
            match = re.fullmatch(r"(\d+)\s*[xX×]\s*(\d+)", size)
            pair = match and tuple(map(int, match.groups()))
        if not isinstance(pair, Iterable) or len(pair := tuple(pair)) != 2:
            raise ValueError(f"sizes are rows x columns, as in 10x20,32x64, but one is {size!r}")
        m, n = (_integer("each side of a size", side, 0, 2**31 - 1) for side in pair)
        parsed.append((m, n))
    if not parsed:
        raise ValueError("sizes is empty: give at least one, such as 10x20")
    return tuple(dict.fromkeys(parsed))


def _names(what: str, names: Names, known: tuple[str, ...]) -> tuple[str, ...]:
    listed = _listed(names) or [""]
    for name in listed:
        if name not in known:
            raise ValueError(f"unknown {what} {name!r}; choose from {', '.join(known)}")
    return tuple(dict.fromkeys(listed))


def _integer(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be an integer from {least} to {most}, but is {value!r}")
    return int(value)


def _digest(path: Path) -> str:
    """The file's SHA-256, or nothing if it cannot be read, which its rows will then say."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""
