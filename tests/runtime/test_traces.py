"""A trace can outweigh its problem a thousand times, and blocks are sized with that in mind."""

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import LP
from jaxipm._src.ipm.attempts.base import Request, Stage, unsolved
from jaxipm._src.runtime import host
from jaxipm._src.runtime.blocks import repeated
from jaxipm._src.runtime.chunks import trace_bytes
from jaxipm._src.runtime.devices import block_shape

PAIR = LP([[1, 2, 3, 4], [2, 1, 4, 3]], A_eq=[[1, 1, 0, 0], [0, 0, 1, 1]], b_eq=[1, 1])
MEGABYTE = 2**20


@pytest.mark.parametrize("max_iter", [300, 30_000])
def test_two_small_problems_take_megabytes_on_the_host(max_iter, monkeypatch):
    sizes = []

    def unchanged(stage, chunk, axes, request, solutions, chunks):
        sizes.append(sum(leaf.nbytes for leaf in jax.tree.leaves((request, solutions))))
        return solutions

    monkeypatch.setattr(host, "jit_for", lambda *_: unchanged)
    jaxipm.solve_batch(PAIR, trace=True, max_iter=max_iter)
    assert 0 < max(sizes) < 5 * MEGABYTE


@pytest.mark.parametrize("platform", ["cpu", "cuda"])
@pytest.mark.parametrize("rows", [301, 30_001])
def test_and_on_devices(rows, platform):
    solutions = jax.tree.map(lambda leaf: repeated(leaf, 2), unsolved(PAIR, rows, np))
    trace = trace_bytes(solutions)
    assert trace == 8 * rows * (4 + 6)
    _, block = block_shape(Stage(), Request(PAIR, 1e-8, rows - 1), platform, 2, trace)
    assert block * trace < 8 * MEGABYTE
