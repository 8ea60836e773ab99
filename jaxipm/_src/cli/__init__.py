"""The `jaxipm` command. Its modules import JAX only inside a command, so that help is quick."""

import gc
import sys


def main() -> None:
    """Runs the command. A failure ends it with one message and exit code 1."""
    # Importing and tracing make many lasting objects, and scanning them slows a short run.
    gc.set_threshold(200_000)
    from jaxipm._src.cli.app import app
    from jaxipm._src.cli.cache import enable_compilation_cache
    from jaxipm._src.cli.terminal import describe, print_error, tolerate_any_character

    tolerate_any_character()
    enable_compilation_cache()
    try:
        app(prog_name="jaxipm")
    except Exception as error:
        print_error(describe(error))
        sys.exit(1)
    finally:
        gc.freeze()  # Spares the exit a search for cycles among all of JAX's objects.
