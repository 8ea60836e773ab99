"""Arrays of NumPy and of JAX, told apart without importing JAX, which takes a second."""

import sys
from typing import Any

import numpy as np


def is_jax(value: Any) -> bool:
    """Whether it is an array of JAX, traced or not."""
    return (jax := sys.modules.get("jax")) is not None and isinstance(value, jax.Array)


def is_traced(value: Any) -> bool:
    """Whether it is a traced array, or a list or tuple that holds one."""
    if (jax := sys.modules.get("jax")) is None:
        return False
    leaves = jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def namespace(value: Any) -> Any:
    """`jax.numpy` for an array of JAX, and else NumPy."""
    return sys.modules["jax.numpy"] if is_jax(value) else np


def as_floats(name: str, value: Any, absent: float | None = None) -> Any:
    """A float array, with `absent` for `None`. NumPy data stays NumPy, which JAX might round."""
    if isinstance(value, list | tuple) and is_traced(value):
        value = sys.modules["jax.numpy"].asarray(value)
    try:
        array = value if is_jax(value) else np.asarray(value)
        if array.dtype == object and absent is not None:
            array = np.where(np.equal(array, np.array(None)), absent, array)
        if array.dtype.kind in "cSU":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype in (np.float32, np.float64):
            return array
        is_half = "float" in array.dtype.name and array.dtype.itemsize < 4
        return array.astype(np.float32 if is_half else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
