"""Tensors to arrays and back, with no copy where one would cost more than it saves."""

from typing import Any

import numpy as np
import torch

# A copy of fewer bytes is quicker than DLPack's handshake.
_LEAST_SHARED_BYTES = 2**17


def from_torch(array: Any) -> Any:
    """A view of a tensor on the CPU, unless NumPy lacks its type. Others are copied to the host."""
    if isinstance(array, np.ndarray):
        # JAX remembers, by identity, an array that it has rounded to float32 for another program.
        return array.view()
    if not isinstance(array, torch.Tensor):
        return array
    is_half = array.itemsize < 4 and array.is_floating_point()
    return (array.float() if is_half else array).numpy(force=True)


def to_torch(array: Any, device: torch.device | None = None) -> torch.Tensor:
    """A tensor on the CPU, or else on `device`."""
    is_large = array.size * array.dtype.itemsize >= _LEAST_SHARED_BYTES
    if is_large and (isinstance(array, np.ndarray) or array.device.platform == "cpu"):
        tensor = torch.from_dlpack(array)
    else:
        tensor = torch.from_numpy(np.array(array))
    return tensor if device is None else tensor.to(device)
