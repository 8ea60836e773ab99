"""The `jaxipm` command. Its modules import the library inside a command, so that help is quick."""

import gc
import io
import os
import sys
import warnings

from jaxipm._src.cli import terminal
from jaxipm._src.cli.app import app
from jaxipm._src.files import cache_folder


def main() -> None:
    """Runs the command. A failure ends it with one message and exit code 1."""
    gc.set_threshold(200_000)  # Importing and tracing make many objects that last.
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may lack a letter of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    enable_compilation_cache()
    try:
        app(prog_name="jaxipm")
    except Exception as error:
        terminal.print_error(terminal.describe(error))
        sys.exit(1)
    finally:
        gc.freeze()  # Spares the exit a search for cycles among all of JAX's objects.


def enable_compilation_cache() -> None:
    """Sets those variables of JAX's persistent cache that the user has not, for JAX's import."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A full, read-only or damaged cache only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
