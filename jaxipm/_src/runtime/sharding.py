"""How the primitive of `opaque.py` meets a mesh inside a trace.

A kernel's chunk loop indexes its whole batch, so the partitioner would gather the batch on every
device. Each device runs the kernel on its own members instead, and none talks to another.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.interpreters import mlir
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

MEMBERS = "members"


def result_type(
    operands: Sequence[Any], batched: Sequence[bool], shape: tuple[int, ...], dtype: Any
) -> Any:
    """A result is split as the batch is, and varies over each manual axis that an operand does."""
    mesh = _mesh_of(operands)
    if mesh is None:
        return ShapedArray(shape, dtype)
    spec = PartitionSpec(*_known_split(operands, batched))
    result: Any = ShapedArray(shape, dtype, sharding=NamedSharding(mesh, spec))
    if not hasattr(result, "mat"):  # before jax 0.10
        return result.update(vma=frozenset().union(*(x.vma for x in operands)))
    varying = frozenset().union(*(x.mat.varying for x in operands))
    return result.update(manual_axis_type=result.mat.update(varying=varying))


def lower_spread(
    function: Callable[..., list[Any]], context: Any, operands: Any, batched: Sequence[bool]
) -> Any:
    """Lower `function` of a batch, so that each device of the program runs it on a share."""
    mesh = _lowering_mesh(context)
    if mesh is None:
        return mlir.lower_fun(function, multiple_results=True)(context, *operands)
    function = _spread(function, mesh, context.avals_in, batched)

    def untyped(x: Any) -> Any:
        return ShapedArray(x.shape, x.dtype)

    context = context.replace(
        avals_in=[*map(untyped, context.avals_in)], avals_out=[*map(untyped, context.avals_out)]
    )
    with jax.sharding.use_abstract_mesh(mesh):
        return mlir.lower_fun(function, multiple_results=True)(context, *operands)


def _lowering_mesh(context: Any) -> AbstractMesh | None:
    """The devices of the program that is being lowered, with no axis left explicit."""
    mesh = _mesh_of(context.avals_in)
    if mesh is None:
        # The operands' types do not show a mesh that comes only from `in_shardings`.
        devices = getattr(context.module_context.axis_context, "num_devices", 1)
        return AbstractMesh((devices,), (MEMBERS,), (AxisType.Auto,)) if devices > 1 else None
    return mesh.update_axis_types(dict.fromkeys(mesh.explicit_axes, AxisType.Auto))


def _spread(
    function: Callable[..., list[Any]],
    mesh: AbstractMesh,
    operands: Sequence[Any],
    batched: Sequence[bool],
) -> Callable[..., list[Any]]:
    """`function` of a batch, run by each device on its share of the members."""
    types = [x for x, flag in zip(operands, batched, strict=True) if flag]
    # Only explicit axes show in a type. Failing those, all devices take a share.
    known = jax.tree.leaves(_known_split(operands, batched))
    names = tuple(known or mesh.auto_axes)
    devices = math.prod(mesh.shape[name] for name in names)
    if not types or devices == 1 or not (size := types[0].shape[0]):
        return function
    split = PartitionSpec(names)
    in_specs = tuple(split if flag else PartitionSpec() for flag in batched)
    mapped = jax.shard_map(
        function,
        mesh=mesh,
        in_specs=in_specs,
        out_specs=split,
        axis_names=set(names),
        check_vma=False,
    )

    def padded(leaf: Any) -> Any:
        widths = [(0, -size % devices), *[(0, 0)] * (leaf.ndim - 1)]
        return jnp.pad(leaf, widths, mode="edge") if size % devices else leaf

    def run(*leaves: Any) -> list[Any]:
        inputs = [padded(x) if flag else x for x, flag in zip(leaves, batched, strict=True)]
        return [x[:size] for x in mapped(*inputs)]

    return run


def _known_split(operands: Sequence[Any], batched: Sequence[bool]) -> list[Any]:
    """The entry of a `PartitionSpec` that splits the members, in a list of at most one."""
    splits = [x.sharding.spec[0] for x, flag in zip(operands, batched, strict=True) if flag]
    return [split for split in splits if split is not None][:1]


def _mesh_of(operands: Sequence[Any]) -> Any:
    meshes = [jax.sharding.get_abstract_mesh(), *(x.sharding.mesh for x in operands)]
    return next((mesh for mesh in meshes if not mesh.empty), None)
