"""Turns what a user passes for an array into an array of floats."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def as_floats(name: str, value: Any, absent: float | None = None) -> Any:
    """A float array, with `absent` for `None`. NumPy data stays NumPy, which JAX might round."""
    if isinstance(value, list | tuple) and any(
        isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)
    ):
        value = jnp.asarray(value)
    try:
        array = value if isinstance(value, jax.Array) else np.asarray(value)
        if array.dtype == object and absent is not None:
            array = np.where(np.equal(array, np.array(None)), absent, array)
        if array.dtype.kind in "cSU":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype in (np.float32, np.float64):
            return array
        is_half = jnp.issubdtype(array.dtype, jnp.floating) and array.dtype.itemsize < 4
        return array.astype(np.float32 if is_half else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
