"""Outside a trace: which devices solve, and how arrays get there and back.

Arrays move shard by shard. So a share that is already in place is not copied, and a process
solves the members that it holds without a word to any other.
"""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding

from jaxipm._src.runtime.sharding import MEMBERS


@dataclasses.dataclass(frozen=True)
class Placement:
    """Where a call runs.

    Attributes:
        devices: The devices of this process that share the work.
        starts: The first member of each one's share.
        share: The members in a share. A share that runs past the batch repeats its last member.
        size: The members in the batch, or `None` for a single problem.
        home: The sharding that results get, or `None` if no input is committed to a device.
    """

    devices: list[Any]
    starts: Sequence[int]
    share: int
    size: int | None
    home: Sharding | None

    @classmethod
    def of(cls, leaves: Sequence[Any], batched: Sequence[bool]) -> "Placement":
        batch = [leaf for leaf, flag in zip(leaves, batched, strict=True) if flag]
        size, home = len(batch[0]) if batch else None, None
        if split := [leaf for leaf in batch if _is_committed(leaf) and _is_split(leaf)]:
            home, shape = _by_member(split[0]), (len(split[0]),)
            rows = home.addressable_devices_indices_map(shape)
            holders = {_start(index): device for device, index in rows.items()}
            starts = sorted(holders)
            return cls([holders[i] for i in starts], starts, home.shard_shape(shape)[0], size, home)
        if committed := [leaf for leaf in leaves if _is_committed(leaf)]:
            home = _replicated(max(committed, key=lambda leaf: len(leaf.sharding.device_set)))
        devices = _free_devices() if home is None else _in_order(home.addressable_devices)
        if not size:
            return cls(devices[:1], [0], 0, size, home)
        share = -(-size // len(devices))
        return cls(devices, range(0, share * len(devices), share), share, size, home)

    @property
    def platform(self) -> str:
        return str(self.devices[0].platform)

    @property
    def on_host(self) -> bool:
        """Whether the work is for one CPU device, whatever the default device is."""
        return self.platform == "cpu" and len(self.devices) == 1

    @property
    def mesh(self) -> Mesh | None:
        """One device gets no mesh, which would commit the results to it."""
        return _line(self.devices) if len(self.devices) > 1 else None

    def distribute(self, leaf: Any, batched: bool) -> Any:
        """An input on the devices: a share for each if it is batched, and else a copy."""
        if self.on_host:
            return np.asarray(_whole(leaf))  # a view, whose slices cost nothing
        if self.home is None and self.mesh is None:
            return jax.device_put(leaf)
        parts = self._shares(leaf) if batched else [_whole(leaf)] * len(self.devices)
        parts = [*map(jax.device_put, parts, self.devices)]
        if self.mesh is None:
            return parts[0]
        shape = (self.share * len(parts), *leaf.shape[1:]) if batched else leaf.shape
        sharding = NamedSharding(self.mesh, PartitionSpec(MEMBERS) if batched else PartitionSpec())
        return jax.make_array_from_single_device_arrays(shape, sharding, parts)

    def collect(self, leaf: Any) -> jax.Array:
        """A result without its padding, where the inputs were."""
        if self.home is None:
            # Only from the host can an array be made that is free to move again, as they were.
            return jax.device_put(leaf if self.mesh is None else np.asarray(leaf)[: self.size])
        shape = leaf.shape if self.size is None else (self.size, *leaf.shape[1:])
        if leaf.size == 0:  # XLA does not keep the sharding of an empty array
            empty = np.zeros(shape, leaf.dtype)
            return jax.make_array_from_callback(shape, self.home, empty.__getitem__)
        parts = [leaf] if self.mesh is None else [*_shards(leaf).values()]
        if len(parts) > 1 and self.home.is_fully_replicated:
            parts = [jnp.concatenate(jax.device_put(parts, self.devices[0]))[: self.size]]
        by_start = dict(zip(self.starts, parts, strict=False))
        rows = self.home.addressable_devices_indices_map(shape).items()
        copies = [jax.device_put(by_start[_start(index)], device) for device, index in rows]
        return jax.make_array_from_single_device_arrays(shape, self.home, copies)

    def to_host(self, leaf: Any, batched: bool) -> np.ndarray:
        """An input in NumPy: if it is batched, the members that this process solves."""
        return np.asarray(leaf if self.home is None else self.distribute(leaf, batched))

    def from_host(self, results: Any) -> Any:
        """The results for the inputs of `to_host`, where the inputs were."""
        if self.home is None:
            return jax.device_put(results)
        # They hold only this process's members, so its first share starts at 0.
        local = dataclasses.replace(self, starts=[k * self.share for k in range(len(self.devices))])
        batched = self.size is not None
        return jax.tree.map(lambda leaf: self.collect(local.distribute(leaf, batched)), results)

    def _shares(self, leaf: Any) -> list[Any]:
        if _is_committed(leaf) and leaf.sharding.shard_shape(leaf.shape) == (
            self.share,
            *leaf.shape[1:],
        ):
            held = _shards(leaf)
            if held.keys() >= {*self.starts}:
                return [held[start] for start in self.starts]
        whole, last = _whole(leaf), len(leaf) - 1
        return [whole[np.minimum(start + np.arange(self.share), last)] for start in self.starts]


def on_cpu() -> contextlib.AbstractContextManager[Any]:
    """Make this thread compute with NumPy arrays on the CPU, even beside a GPU."""
    return jax.default_device(jax.local_devices(backend="cpu")[0])


def outside_any_mesh() -> contextlib.AbstractContextManager[Any]:
    """Undo the caller's `jax.set_mesh`, which would refuse work on any other set of devices."""
    if jax.sharding.get_abstract_mesh().empty:
        return contextlib.nullcontext()
    return jax.set_mesh(Mesh(np.empty((), object), ()))


def _shards(leaf: jax.Array) -> dict[int, jax.Array]:
    """This process's shards by their first member, in order, with no mesh left in their type."""
    held = {_start(shard.index): shard for shard in leaf.addressable_shards}
    return {
        start: jax.make_array_from_single_device_arrays(
            shard.data.shape, _only_on(shard.device), [shard.data]
        )
        for start, shard in sorted(held.items())
    }


def _whole(leaf: Any) -> Any:
    """All of an array on one device, or on the host."""
    if not _is_committed(leaf):
        return leaf
    return _shards(leaf if leaf.is_fully_replicated else jax.device_put(leaf, _replicated(leaf)))[0]


def _is_committed(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and leaf.committed


def _is_split(leaf: jax.Array) -> bool:
    return leaf.sharding.shard_shape(leaf.shape)[0] < len(leaf)


def _start(index: Any) -> int:
    return (index[0].start or 0) if index else 0


def _free_devices() -> list[Any]:
    """All local devices, unless `jax.default_device` names one, or a platform."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def _in_order(devices: Any) -> list[Any]:
    return sorted(devices, key=lambda device: device.id)


def _only_on(device: Any) -> Sharding:
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)  # the class, in older releases


def _line(devices: Sequence[Any]) -> Mesh:
    return Mesh(np.array(devices), (MEMBERS,))


def _by_member(leaf: jax.Array) -> Sharding:
    """The sharding of an array's first axis alone."""
    if isinstance(leaf.sharding, NamedSharding):
        return NamedSharding(leaf.sharding.mesh, PartitionSpec(leaf.sharding.spec[0]))
    rows = leaf.sharding.devices_indices_map(leaf.shape)
    holders = {_start(index): device for device, index in rows.items()}
    return NamedSharding(_line([holders[i] for i in sorted(holders)]), PartitionSpec(MEMBERS))


def _replicated(leaf: jax.Array) -> Sharding:
    """A whole copy on each of an array's devices."""
    if isinstance(leaf.sharding, NamedSharding):
        return NamedSharding(leaf.sharding.mesh, PartitionSpec())
    devices = _in_order(leaf.sharding.device_set)
    if len(devices) == 1:
        return _only_on(devices[0])
    return NamedSharding(_line(devices), PartitionSpec())
