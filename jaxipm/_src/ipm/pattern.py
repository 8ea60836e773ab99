"""What the zeros of a matrix allow, found on the host where the matrix is concrete."""

from typing import Any, NamedTuple

import numpy as np

Indices = Any  # NumPy arrays on the host, and JAX arrays inside a solve

# A scattered product costs about as much as this many in a dense matrix product.
_SCATTER_COST = 100
# Below this many multiplications in a Gram matrix, a pattern is not worth its own compilation.
_LEAST_PATTERN_WORK = 2e8
_SAMPLE_STRIDE = 16
_LEAST_SPLIT_ORDER = 17
_LARGEST_REST = 0.6


class Nonzeros(NamedTuple):
    """Where the nonzeros lie, and the pairs of them that meet in `A Aᵀ`."""

    rows: Indices
    columns: Indices
    pair_first: Indices
    pair_second: Indices


class Split(NamedTuple):
    """An order of the short side in which the Gram matrix starts with a diagonal block.

    Half the nodes of a grid, one side of a transport problem and the residuals of an L1 fit
    all give such a block.
    """

    apart: Indices  # lines of the matrix no two of which share a nonzero position
    rest: Indices
    position: Indices  # where each line is in that order
    owner: Indices  # for each place along the lines, the line apart that may be nonzero there
    places: Indices  # a column for each line apart: the places that it owns, and padding
    filled: Any  # which of those are not padding


Pattern = Nonzeros | Split


def find_nonzeros(matrices: list[np.ndarray]) -> Nonzeros | None:
    """The pattern of these blocks of rows of one matrix, or `None` if it would save nothing."""
    m, n = sum(map(len, matrices)), matrices[0].shape[1]
    if m > n or m * m * n < _LEAST_PATTERN_WORK:
        return None
    if all(A[::_SAMPLE_STRIDE].all() for A in matrices):
        return None  # a sample is enough to spare a dense matrix a pass over it
    nonzero = np.concatenate([A != 0 for A in matrices])
    counts = nonzero.sum(axis=0)
    if m * m * n < _SCATTER_COST * (counts * (counts + 1) // 2).sum():
        return None
    columns, rows = np.nonzero(nonzero.T)
    # Each entry pairs with itself and with those above it in its column.
    column_start = (np.cumsum(counts) - counts)[columns]
    partners = np.arange(len(rows)) - column_start + 1
    first = np.repeat(np.arange(len(rows)), partners)
    second = column_start[first] + np.arange(len(first)) - (np.cumsum(partners) - partners)[first]
    return Nonzeros(*(index.astype(np.int32) for index in (rows, columns, first, second)))


def find_split(matrices: list[np.ndarray]) -> Split | None:
    """The split that suits every member of these blocks of rows, or `None` if none is worth it."""
    firsts = [A if A.ndim == 2 else A[:1].sum(axis=0) for A in matrices]
    # One member is enough to rule a split out, and that spares dense batches a pass over them.
    split = _split_of(np.concatenate(firsts) != 0)
    if split is None or all(A.ndim == 2 for A in matrices):
        return split
    return _split_of(np.concatenate([A != 0 if A.ndim == 2 else A.any(axis=0) for A in matrices]))


def _split_of(nonzero: np.ndarray) -> Split | None:
    lines = nonzero if nonzero.shape[0] <= nonzero.shape[1] else nonzero.T
    order = len(lines)
    if order < _LEAST_SPLIT_ORDER or lines.mean() > _LARGEST_REST + 1 / order:
        return None
    lengths = lines.sum(axis=1)
    by_length = np.argsort(lengths, kind="stable")
    apart = max(_disjoint(lines, np.arange(order)), _disjoint(lines, by_length), key=len)
    # They are stored padded to the longest, so a few long ones are left to the rest.
    apart.sort(key=lambda line: lengths[line])
    apart = apart[: (lengths[apart] * np.arange(1, len(apart) + 1) <= 3 * lines.shape[1]).sum()]
    # The sizes are rounded, so that similar patterns share a compiled program.
    grain = max(4, order // 16)
    rest_size = max(-(-(order - len(apart)) // grain), 1) * grain
    if rest_size > _LARGEST_REST * order:
        return None
    kept = np.sort(apart[: order - rest_size])
    rest = np.setdiff1d(np.arange(order), kept)
    position = np.argsort(np.concatenate([kept, rest]))
    owner, counts = kept[lines[kept].argmax(axis=0)], lines[kept].sum(axis=1)
    depth = max(counts.max(), 1)
    places = np.argsort(~lines[kept], axis=1, kind="stable")[:, :depth].T
    split = Split(kept, rest, position, owner, places, filled=np.arange(depth)[:, None] < counts)
    return Split(*(part if part.dtype == bool else part.astype(np.int32, "C") for part in split))


def _disjoint(lines: np.ndarray, candidates: np.ndarray) -> list[int]:
    """The candidates that a greedy pass finds to share no nonzero position."""
    taken, chosen = np.zeros(lines.shape[1], bool), []
    for line in candidates:
        if not (taken & lines[line]).any():
            taken |= lines[line]
            chosen.append(int(line))
    return chosen
