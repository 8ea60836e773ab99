"""Keeps a process that meets many shapes from running out of memory mappings.

On a CPU a compiled stage holds up to a thousand mappings or so, and Linux allows a process 65,530
by default. Past that, every compilation fails.
"""

from pathlib import Path
from typing import Any

_USABLE_SHARE = 0.6
# If others hold the mappings, dropping fewer programs than this would only compile them in turns.
_LEAST_WORTH_DROPPING = 8


def mappings_run_short() -> bool:
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _USABLE_SHARE * limit
    except (OSError, ValueError):
        return False


class Programs:
    """The jitted functions of this library."""

    def __init__(self) -> None:
        self._functions: list[Any] = []
        self._compiled = 0

    def keep(self, function: Any) -> Any:
        self._functions.append(function)
        return function

    def make_room(self) -> None:
        """Call it before each compilation."""
        if self._compiled >= _LEAST_WORTH_DROPPING and mappings_run_short():
            for function in self._functions:
                function.clear_cache()
            self._compiled = 0
        self._compiled += 1


PROGRAMS = Programs()
