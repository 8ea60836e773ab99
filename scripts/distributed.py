"""Solve one batch of random LPs across several machines, with `jax.distributed`.

Run it once on each machine, with the address of the first:

    python scripts/distributed.py --coordinator HOST:PORT --processes 2 --process-id 0
    python scripts/distributed.py --coordinator HOST:PORT --processes 2 --process-id 1

Under Slurm, leave those three flags out. Each process makes, solves and saves only
its own members. For your own problems, replace `local_problems`.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxipm


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--coordinator", help="HOST:PORT of process 0")
    add("--processes", type=int, help="how many there are")
    add("--process-id", type=int, help="which one this is, from 0")
    add("--size", default="32x64", help="rows x columns (default 32x64)")
    add("--count", type=int, default=10_000, help="problems in all (default 10000)")
    add("--out", type=Path, help="a folder for each process's answers")
    return parser.parse_args()


def local_problems(members: np.ndarray, size: str) -> jaxipm.LP:
    """The problems with these numbers. Every array has the batch axis."""
    m, n = map(int, size.split("x"))
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), members)
    return jax.vmap(lambda key: jaxipm.random_lp(key, m, n)[0])(keys)


def local_part(array: jax.Array) -> np.ndarray:
    shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start or 0)
    return np.concatenate([shard.data for shard in shards])


def main() -> None:
    given = arguments()
    jax.config.update("jax_enable_x64", True)
    jax.distributed.initialize(
        given.coordinator,
        given.processes,
        given.process_id,
        coordinator_bind_address=given.coordinator,
    )
    sharding = NamedSharding(Mesh(np.array(jax.devices()), ("batch",)), PartitionSpec("batch"))

    # A sharded array needs equal shares, so the last ones hold a few problems too many.
    share = -(-given.count // jax.device_count()) * jax.local_device_count()
    members = jax.process_index() * share + np.arange(share)
    lps = jax.tree.map(
        lambda leaf: jax.make_array_from_process_local_data(sharding, np.asarray(leaf)),
        local_problems(members, given.size),
    )

    solutions = jaxipm.solve_batch(lps)

    wanted = members < given.count
    mine = jax.tree.map(lambda leaf: local_part(leaf)[wanted], solutions)
    print(f"process {jax.process_index()}: {mine.message}")
    if given.out is not None:
        given.out.mkdir(parents=True, exist_ok=True)
        path = given.out / f"process-{jax.process_index()}.npz"
        np.savez(path, members=members[wanted], x=mine.x, status=mine.status)
    jax.distributed.shutdown()


if __name__ == "__main__":
    main()
