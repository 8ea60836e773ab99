"""Loads the libraries of the native engine, or finds out why they cannot be used."""

import ctypes
import functools
from typing import Any

from jaxipm._src.native import build


class Unavailable(RuntimeError):
    """The native engine cannot run here. The message says why."""


class Library:
    """The handler that XLA calls, and the solver for one instruction set.

    Attributes:
        instruction_sets: Those that were built and that this processor has, the fastest last.
        target: The handler's name in XLA. It changes with the sources, as a cached program must.
    """

    def __init__(self) -> None:
        failure = build.FOLDER / build.FAILURE
        if failure.exists():
            raise Unavailable(f"it could not be built: {failure.read_text('utf-8').strip()}")
        self._handler = _open("handler")
        self._handler.jaxipm_sources.restype = ctypes.c_char_p
        digest = build.source_digest()
        if self._handler.jaxipm_sources().decode() != digest:
            raise Unavailable("its sources have changed since it was built: install jaxipm again")
        self.instruction_sets = [
            name
            for name, flags in build.INSTRUCTION_SETS.items()
            if not flags or getattr(self._handler, f"jaxipm_has_{name}")()
        ]
        self.use(self.instruction_sets[-1])
        self.handler = self._handler.jaxipm_handler
        self.target = f"jaxipm_{digest}"

    def use(self, instruction_set: str) -> None:
        """Send all later calls to the solver for this instruction set."""
        self.instruction_set = instruction_set
        self.work: Any = _open(instruction_set).jaxipm_work
        self.work.argtypes = [ctypes.c_void_p] * 3
        self._handler.jaxipm_choose(self.work)


def _open(part: str) -> ctypes.CDLL:
    if not (path := build.FOLDER / build.library_name(part)).exists():
        raise Unavailable(f"{path} is missing: in a checkout, install with `pip install -e .`")
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise Unavailable(f"its library does not load: {error}") from None


@functools.cache
def library() -> Library:
    """Raises `Unavailable` if there is none."""
    return Library()


def loads() -> bool:
    try:
        library()
    except Unavailable:
        return False
    return True
