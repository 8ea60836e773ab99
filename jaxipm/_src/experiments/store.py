"""A sweep's folder: `settings.json` says what is run, and `results.csv` grows by whole blocks."""

from __future__ import annotations

import contextlib
import json
import os
import platform
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxipm import __version__
from jaxipm._src.experiments.csv_reader import read_rows
from jaxipm._src.experiments.csv_writer import HEADER, append_rows, can_append, drop_torn_line
from jaxipm._src.experiments.folders import locked, make_folder
from jaxipm._src.experiments.ledger import Ledger
from jaxipm._src.experiments.rows import Rows
from jaxipm._src.experiments.settings import Settings
from jaxipm._src.formats.errors import quote
from jaxipm._src.formats.replacing import naming, replacing

FORMAT = "jaxipm-sweep"
FORMAT_VERSION = 1
_LONGEST_LINE = 2**16


class Store:
    """The files of one sweep. Reading needs no lock; all writing happens inside `writing`."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        self._settings_path = self.folder / "settings.json"
        self._results_path = self.folder / "results.csv"

    def settings(self) -> Settings:
        document = self._document()
        try:
            return Settings.from_json(document["settings"])
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{self._settings_path} is damaged: {error}") from None

    def rows(self, ledger: Ledger) -> Iterator[Rows]:
        """Yields the stored rows in blocks, and enters them in `ledger`."""
        path = self._results_path
        if not path.exists() or (path.stat().st_size <= len(HEADER) and can_append(path)):
            return
        try:
            for rows in read_rows(path):
                ledger.enter(rows)
                yield rows
        except ValueError as error:
            raise ValueError(f"cannot read {path}: {error}") from None

    @contextlib.contextmanager
    def writing(self, settings: Settings) -> Iterator[None]:
        """Starts the sweep or takes it up again, as the folder's only writer."""
        make_folder(self.folder)
        self._check(settings)  # So that a folder which is refused gains no lock file.
        with locked(self.folder):
            if self._check(settings):
                self._warn_of_other_versions()
            else:
                self._write_settings(settings)
            if can_append(self._results_path):
                self._warn_of_torn_line()
                with naming(self._results_path):
                    drop_torn_line(self._results_path)
            yield

    def check_can_append(self) -> None:
        if not can_append(self._results_path):
            raise ValueError(
                f"{self._results_path} was saved again in another layout, so the missing rows "
                "cannot be added. Save it as comma-separated UTF-8 with only its original "
                "columns, or move it away to start afresh"
            )

    def append(self, rows: Rows) -> None:
        with naming(self._results_path):
            append_rows(self._results_path, rows)

    def _check(self, settings: Settings) -> bool:
        """Whether the folder holds this sweep already. Raises if it holds anything in its way."""
        # In this order, a sweep that starts meanwhile is never taken for a stranger's file.
        has_results = os.path.lexists(self._results_path)
        if not os.path.lexists(self._settings_path):
            if has_results:
                raise FileExistsError(
                    f"{self._results_path} exists, but no settings.json says that a sweep wrote "
                    "it; move it away, or choose another folder"
                )
            return False
        if differences := settings.differences(self.settings()):
            raise ValueError(
                f"{self.folder} holds a sweep with different settings: {'; '.join(differences)}. "
                "Repeat its settings to resume it, or choose another folder"
            )
        return True

    def _document(self) -> dict[str, Any]:
        path = self._settings_path
        if not path.is_file():
            raise FileNotFoundError(f"{self.folder} holds no sweep: it has no file settings.json")
        try:
            document = json.loads(path.read_bytes())
        except ValueError as error:
            raise ValueError(f"{path} is not the settings of a sweep: {error}") from None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f"{path} is not the settings of a sweep; choose another folder")
        if (version := document.get("format_version")) != FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version!r}, and this jaxipm reads version "
                f"{FORMAT_VERSION}; upgrade jaxipm"
            )
        return document

    def _write_settings(self, settings: Settings) -> None:
        document = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "versions": _versions(),
            "device": jax.devices()[0].device_kind,
            "settings": settings.to_json(),
        }
        with replacing(str(self._settings_path)) as file:
            file.write((json.dumps(document, indent=2) + "\n").encode())

    def _warn_of_torn_line(self) -> None:
        path = self._results_path
        if not path.exists():
            return
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _LONGEST_LINE, 0))
            torn = file.read().rpartition(b"\n")[2]
        if torn:
            warnings.warn(
                f"{path} ends in an unfinished line, {quote(torn.decode(errors='replace'))}, "
                "which is dropped; if it was a row, that row is computed again",
                stacklevel=2,
            )

    def _warn_of_other_versions(self) -> None:
        stored, now = self._document().get("versions"), _versions()
        if isinstance(stored, dict) and (
            changed := [
                f"{name} {stored.get(name)}" for name in now if stored.get(name) != now[name]
            ]
        ):
            warnings.warn(
                f"this sweep was started with {', '.join(changed)}; rows that are added now may "
                "differ in their last digits and their timings",
                stacklevel=2,
            )


def _versions() -> dict[str, str]:
    return {
        "jaxipm": __version__,
        "jax": jax.__version__,
        "jaxlib": jaxlib.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
