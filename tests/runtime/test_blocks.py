"""A batch that is cut into blocks comes back whole, and with nothing else touched."""

import numpy as np
import pytest

from jaxipm._src.runtime.blocks import cut, repeated

LENGTH, CHUNK = 32, 8
MEMBERS = {
    "fewer than a block": (20, np.arange(20)),
    "a ragged end": (101, np.arange(101)),
    "a run at the end": (101, np.arange(90, 101)),
    "less than a chunk": (101, np.arange(40, 43)),
    "scattered": (101, np.arange(0, 101, 3)),
}


@pytest.mark.parametrize("cores", [1, 2, 7])
@pytest.mark.parametrize("width", [3, 8], ids=["unaligned", "aligned"])
@pytest.mark.parametrize(("size", "members"), MEMBERS.values(), ids=MEMBERS)
def test_each_member_is_run_and_stored_once(size, members, width, cores):
    given, results = (repeated(np.zeros(width), size) for _ in range(2))
    given += np.arange(1, size + 1)[:, None]
    for block in cut(members, size, LENGTH, CHUNK, cores):
        inputs, solved = block.read(given), block.read(results).copy()
        run = slice(*block.chunks * CHUNK)
        assert len(inputs) == LENGTH and np.isin(inputs[run], given).all()
        solved[run] += inputs[run]
        block.write(results, solved)
    wanted = np.isin(np.arange(size), members)[:, None]
    np.testing.assert_array_equal(results, np.where(wanted, given, 0))


def test_an_aligned_batch_is_not_copied():
    batch = repeated(np.ones(8), 107)
    blocks = cut(np.arange(107), 107, LENGTH, CHUNK, cores=2)
    assert all(np.shares_memory(block.read(batch), batch) for block in blocks)
