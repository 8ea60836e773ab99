"""Float64 for a stretch of code, whatever the user's `jax_enable_x64` says."""

from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.experimental
import numpy as np


def float64() -> AbstractContextManager[Any]:
    """Turn `jax_enable_x64` on for this thread, inside a `with` block."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental  # before jax 0.8
    return home.enable_x64(True)


def result_dtype() -> np.dtype:
    """The float type that the caller's setting of the flag allows."""
    return jax.dtypes.canonicalize_dtype(np.float64)
