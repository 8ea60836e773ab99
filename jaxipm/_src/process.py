"""Tells a forked process, where a compiled call would wait for ever for XLA's threads."""

import os

_IMPORTED_IN = os.getpid()


def is_forked() -> bool:
    """Whether it was forked since `jaxipm` was imported."""
    return os.getpid() != _IMPORTED_IN
