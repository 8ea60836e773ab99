"""Calls the native solver: from Python on NumPy arrays, or from XLA inside a program."""

import ctypes
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxipm._src.native.library import library

# `Type` in `kernel/batch.h`. Zero stands for an array that is absent.
_TYPES = {np.dtype(np.float32): 1, np.dtype(np.float64): 2, np.dtype(np.int32): 3}
# As `Work` in `host/job.h` reports them.
_FAILURES = {
    1: "there is no room for its factor",
    2: "its factor would have more than 2^28 entries, or 2 GiB. Split its densest rows and columns "
    "with new variables, or use a simplex or first-order solver",
}
# Less work than this, in entries of all members' matrices, is done before a thread has started.
_LEAST_THREADED_WORK = 50_000
# XLA reads an array in place only if it is aligned to this many bytes.
_ALIGNMENT = 64


class Operand(NamedTuple):
    """An input of the kernel.

    Attributes:
        array: Its data. In a program, float64 may come as pairs of uint32.
        shape: That of one member.
    """

    array: Any
    shape: tuple[int, ...]
    dtype: np.dtype
    batched: bool


class Job(NamedTuple):
    """A call of the kernel, as `Description` in `host/job.h` has it.

    Attributes:
        size: The members, or `None` for one that has no batch axis.
        shape: Columns, equalities and inequalities.
        settings: The integers that follow those in the description.
        operands: In the order of `Inputs`, with `None` for those that are absent.
        results: The shape and type of one member's outputs, in the order of `Outputs`.
    """

    size: int | None
    shape: tuple[int, int, int]
    settings: tuple[int, ...]
    floats: np.dtype
    operands: Sequence[Operand | None]
    results: Sequence[tuple[tuple[int, ...], Any]]

    @property
    def members(self) -> int:
        return 1 if self.size is None else self.size

    @property
    def is_quick(self) -> bool:
        n, *rows = self.shape
        return self.members * (n + 10) * (sum(rows) + 10) < _LEAST_THREADED_WORK

    def description(self) -> list[int]:
        numbers = [self.members, *self.shape, *self.settings, _TYPES[self.floats]]
        for operand in self.operands:
            if operand is None:
                numbers += [0, 0, 0]
            else:
                entries = math.prod(operand.shape)
                numbers += [_TYPES[operand.dtype], entries * operand.batched, entries]
        return numbers

    def result_types(self) -> list[tuple[tuple[int, ...], Any]]:
        batch = () if self.size is None else (self.size,)
        return [((*batch, *shape), dtype) for shape, dtype in self.results]


class _Progress(ctypes.Structure):
    _fields_ = (("taken", ctypes.c_int64), ("cancelled", ctypes.c_int))


def run_on_host(job: Job, cores: int, timeout: float | None = None) -> list[Any]:
    """The outputs, for operands that are NumPy arrays. Nothing is compiled.

    Raises `TimeoutError` once it has waited `timeout` seconds. A quick job runs to its end.
    """
    inputs = [np.ascontiguousarray(each.array) for each in job.operands if each is not None]
    inputs = [array if array.flags.aligned else array.copy() for array in inputs]
    outputs, places = _allocate(job.result_types())
    addresses = [array.ctypes.data for array in inputs] + places
    numbers, progress, work = job.description(), _Progress(), library().work
    description = (ctypes.c_int64 * len(numbers))(*numbers)
    arrays = (ctypes.c_void_p * len(addresses))(*addresses)
    failures = []

    def share(*_kept_alive: Any) -> None:
        failures.append(work(description, arrays, ctypes.byref(progress)))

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
            progress.cancelled = 1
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


def run_in_program(job: Job) -> list[Any]:
    """The outputs, from a custom call that runs on XLA's threads."""
    types = [jax.ShapeDtypeStruct(*each) for each in job.result_types()]
    return list(
        jax.ffi.ffi_call(library().target, types)(
            *(each.array for each in job.operands if each is not None),
            description=np.array(job.description(), np.int64),
            most_threads=np.int64(1 if job.is_quick else job.members),
        )
    )
