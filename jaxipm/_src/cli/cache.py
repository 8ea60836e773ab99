"""JAX's persistent compilation cache, which only the command may turn on."""

import os
import sys
import warnings
from pathlib import Path


def enable_compilation_cache() -> None:
    """Keeps compiled programs between runs. Call it before JAX is imported.

    It sets JAX's own environment variables, and only those that the user has not set.
    """
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = _user_cache_folder() / "jaxipm"
            # JAX runs what it finds there, so nobody else may write to it.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):  # RuntimeError: there is no home folder.
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A full, read-only or damaged cache only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _user_cache_folder() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if os.path.isabs(chosen):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
