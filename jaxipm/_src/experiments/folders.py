"""Making an output folder, and being its only writer."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_LOCK_NAME = ".jaxipm.lock"

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def make_folder(folder: Path) -> None:
    if os.path.lexists(folder) and not folder.is_dir():
        raise NotADirectoryError(f"{folder} exists and is not a folder; choose another name")
    folder.mkdir(parents=True, exist_ok=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system drops this lock when its holder dies, so it never goes stale."""
    # The file stays: were it deleted, two writers could each lock a file of that name.
    with (folder / _LOCK_NAME).open("ab") as file:
        try:
            _lock(file.fileno())
        except (BlockingIOError, PermissionError):
            raise BlockingIOError(
                f"another sweep is writing to {folder}; wait for it, or choose another folder"
            ) from None
        yield
