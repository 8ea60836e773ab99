"""Imports of optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f"this needs {package}, from the '{extra}' extra. Install it with "
            f'`pip install -e ".[{extra}]"` in a checkout of jaxipm, '
            f"or with `pip install {package}`.",
            name=package,
        ) from None
