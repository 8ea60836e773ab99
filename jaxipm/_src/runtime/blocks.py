"""Cuts a batch on the host into blocks of one shape, with as few copies as it can."""

import math
from typing import Any

import numpy as np

# Less than this share of a block is not worth a thread.
_LEAST_SHARE = 16
_ALIGNMENT = 64


class Block:
    """Some members of a batch, laid out in `length` places, of which only whole chunks are run.

    Attributes:
        chunks: The first chunk that holds members, and the one after the last.
    """

    def __init__(self, members: np.ndarray, batch_size: int, length: int, chunk: int) -> None:
        count, first = len(members), int(members[0])
        is_a_run = members[-1] - first == count - 1
        self._length = length
        self._members = slice(first, first + count) if is_a_run else members
        # A run needs no gathering: its block is a window on the batch, neighbours and all.
        start = min(first, batch_size - length)
        has_window = is_a_run and count >= chunk and start >= 0
        self._window = slice(start, start + length) if has_window else None
        offset = first - start if has_window else 0
        self._places = slice(offset, offset + count)
        self.chunks = np.array([offset // chunk, math.ceil((offset + count) / chunk)])
        self._used = slice(*self.chunks * chunk)

    def read(self, leaf: np.ndarray) -> np.ndarray:
        """The block of one of the batch's arrays."""
        view = None if self._window is None else leaf[self._window]
        if view is not None and view.flags.c_contiguous and view.ctypes.data % _ALIGNMENT == 0:
            return view
        copy = _aligned(np.empty, self._length, leaf[0])
        if view is None:
            copy[self._places] = leaf[self._members]
            copy[self._places.stop : self._used.stop] = copy[self._places.stop - 1]
        else:
            copy[self._used] = view[self._used]
        return copy

    def write(self, leaf: np.ndarray, block: np.ndarray) -> None:
        """Put the members of `block` into one of the batch's arrays."""
        leaf[self._members] = block[self._places]


def cut(members: np.ndarray, batch_size: int, length: int, chunk: int, cores: int) -> list[Block]:
    """Whole chunks, at most a block at a time, in a number that keeps all cores equally busy."""
    threads = max(min(cores, _LEAST_SHARE * len(members) // length), 1)
    count = threads * math.ceil(len(members) / (threads * length))
    share = chunk * math.ceil(len(members) / (count * chunk))
    starts = range(0, len(members), share)
    return [Block(members[start : start + share], batch_size, length, chunk) for start in starts]


def repeated(leaf: np.ndarray, size: int) -> np.ndarray:
    """`size` copies of a leaf."""
    # Zeros cost nothing until they are written to, which the threads then do side by side.
    copies = _aligned(np.zeros, size, leaf)
    if leaf.any():
        copies[:] = leaf
    return copies


def _aligned(allocate: Any, size: int, member: np.ndarray) -> np.ndarray:
    """Room for `size` members, aligned so that JAX adopts the array instead of copying it."""
    memory = allocate(size * member.nbytes + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start:][: size * member.nbytes].view(member.dtype).reshape(size, *member.shape)
