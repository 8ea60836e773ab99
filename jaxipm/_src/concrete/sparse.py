"""Sparse matrices from the front ends, which the solver can only hold dense."""

import math
from typing import Any

import numpy as np

from jaxipm._src.formats.limits import MAX_ENTRIES


def densify(matrix: Any, name: str) -> np.ndarray:
    """A SciPy sparse matrix as an array, unless that would exhaust memory."""
    entries = math.prod(matrix.shape)
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"{name} has shape {matrix.shape}, or {entries * 8 / 2**30:.1f} GiB when dense. "
            "jaxipm is a dense solver: use a sparse one, such as HiGHS, for this model."
        )
    return matrix.toarray()
