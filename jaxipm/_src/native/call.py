"""Calls the native solver from Python, on NumPy arrays."""

import ctypes
import math
import os
import threading
from typing import Any

import numpy as np

from jaxipm._src.native.job import Job
from jaxipm._src.native.library import library

# As `Work` in `host/job.h` reports them.
_FAILURES = {
    1: "there is no room for its factor",
    2: "its factor would have more than 2^28 entries, or 2 GiB. Split its densest rows and columns "
    "with new variables, or use a simplex or first-order solver",
}
# XLA reads an array in place only if it is aligned to this many bytes.
_ALIGNMENT = 64


class _Shared(ctypes.Structure):
    _fields_ = (("taken", ctypes.c_int64), ("cancelled", ctypes.c_int))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_on_host(job: Job, cores: int, timeout: float | None = None) -> list[Any]:
    """The outputs, for operands that are NumPy arrays. Nothing is compiled.

    Raises `TimeoutError` once it has waited `timeout` seconds. A quick job runs to its end.
    """
    inputs = [np.ascontiguousarray(each.array) for each in job.operands if each is not None]
    inputs = [array if array.flags.aligned else array.copy() for array in inputs]
    outputs, places = _allocate(job.result_types())
    addresses = [array.ctypes.data for array in inputs] + places
    numbers, shared, work = job.description(), _Shared(), library().work
    description = (ctypes.c_int64 * len(numbers))(*numbers)
    arrays = (ctypes.c_void_p * len(addresses))(*addresses)
    failures = []

    def share(*_kept_alive: Any) -> None:
        failures.append(work(description, arrays, ctypes.byref(shared)))

    if job.is_quick:
        share()
    else:
        # This thread only waits, so that it can be interrupted. A pool would not survive a fork.
        count = min(cores, job.members)
        threads = [threading.Thread(target=share, args=(inputs, outputs)) for _ in range(count)]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join(timeout and min(timeout, threading.TIMEOUT_MAX))
                if thread.is_alive():
                    raise TimeoutError
        finally:
            shared.cancelled = 1
    if any(failures):
        n, *rows = job.shape
        cause = _FAILURES[max(failures)]
        raise MemoryError(f"an LP of {sum(rows):,} × {n:,} is too large: {cause}")
    return outputs


def _allocate(types: list[tuple[tuple[int, ...], Any]]) -> tuple[list[np.ndarray], list[int]]:
    """Aligned arrays, and their addresses."""
    arrays, addresses = [], []
    for shape, dtype in types:
        memory = np.empty(math.prod(shape) * dtype.itemsize + _ALIGNMENT, np.uint8)
        address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
        arrays.append(np.ndarray(shape, dtype, memory, -address % _ALIGNMENT))
        addresses.append(address + -address % _ALIGNMENT)
    return arrays, addresses
