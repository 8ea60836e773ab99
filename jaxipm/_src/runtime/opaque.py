"""A primitive that hides a float64 computation from JAX's transforms.

With `jax_enable_x64` off, a transform that revisits a stored float64 jaxpr truncates it. This
primitive is traced only when it is lowered, with the flag on, and `vmap` merely tells it which
operands are batched. So a kernel also gets to see its whole batch, and to chunk it.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxipm._src.compat import result_dtype
from jaxipm._src.runtime import sharding
from jaxipm._src.runtime.compiling import jit_for, own_settings

# A compiled call has a tenth of the overhead. By this many calls, that would have paid for it.
_CALLS_WORTH_COMPILING = 30
_PROCESS = os.getpid()


@dataclasses.dataclass(frozen=True)
class Kernel:
    """A computation on a pytree, for `call`. It always runs with `jax_enable_x64` on.

    Attributes:
        keeps_state: Whether the outputs are a pair `(state, results)`. The state then loses no
            digits with the flag off, but is fit only to be the input of another `call`.
        has_concrete_path: Whether `concrete` takes the place of `traced` outside any trace.
        platform: What the kernel is being compiled for. It is set when that is known.
        exported: Likewise, whether that is for `jax.export`.
        narrow: Likewise, whether all float outputs will be rounded to float32.
    """

    keeps_state: ClassVar[bool] = False
    has_concrete_path: ClassVar[bool] = False
    platform: str = dataclasses.field(default="cpu", kw_only=True)
    exported: bool = dataclasses.field(default=False, kw_only=True)
    narrow: bool = dataclasses.field(default=False, kw_only=True)

    @property
    def floats(self) -> np.dtype:
        """The least precision in which it may give its float outputs."""
        return np.dtype(np.float32 if self.narrow else np.float64)

    def is_brief(self, inputs: Any, axes: Any) -> bool:
        """Whether most of the time of `concrete` is Python's, and `traced` compiles at once."""
        return False

    def reads_bits(self) -> bool:
        """Whether `traced` takes float64 inputs as `Sealed`, since unpacking them is a copy."""
        return False

    def member(self, inputs: Any) -> Any:
        """The outputs for one member."""
        raise NotImplementedError

    def outline(self, inputs: Any) -> Any:
        """Anything with the shapes and types of `member`, if that is quicker to trace."""
        return self.member(inputs)

    def traced(self, inputs: Any, axes: Any) -> Any:
        """The outputs, where `axes` has 0 for each batched leaf, or is `None` for no batch."""
        return self.member(inputs) if axes is None else jax.vmap(self.member, (axes,))(inputs)

    def concrete(self, inputs: Any, axes: Any, narrowed: Callable[[Any], Any]) -> Any:
        """The same, `narrowed`, outside any trace, where the host can look at the values."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Sealed:
    """A float64 array, as pairs of uint32 along one more axis."""

    bits: Any
    dtype: ClassVar[np.dtype] = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.bits.shape[:-1]


def call(kernel: Kernel, inputs: Any, axes: Any = None) -> Any:
    """Run a kernel. Its floats come back in the caller's precision."""
    leaves, tree = jax.tree.flatten(inputs)
    narrow = result_dtype() != np.float64
    leaves = sealed(leaves)
    batched = _flags(tree, axes)
    if narrow and not kernel.keeps_state:
        kernel = dataclasses.replace(kernel, narrow=True)
    spec = _Spec(kernel, tree, narrow)
    members = _members(leaves, batched)
    calls = _calls(spec, members, _batch_shape(leaves, batched))
    if (
        next(calls) >= _CALLS_WORTH_COMPILING
        and kernel.is_brief(inputs, axes)
        and _is_at_home(leaves)
    ):
        with jax.debug_nans(False), jax.debug_infs(False):
            outputs = _compiled(spec, batched)(*leaves)
        if not isinstance(outputs[0], jax.core.Tracer):
            outputs[0].block_until_ready()  # the caller may overwrite its NumPy arrays next
    else:
        outputs = _primitive.bind(*leaves, spec=spec, batched=batched)
    return _outline(spec, members)[1].unflatten(outputs)


@functools.lru_cache(maxsize=512)
def _calls(*_signature: Any) -> Iterator[int]:
    return itertools.count()


@functools.lru_cache(maxsize=64)
def _compiled(spec: _Spec, batched: tuple[bool, ...]) -> Callable[..., Any]:
    return jax.jit(functools.partial(_bind, spec, batched))


def _is_at_home(leaves: Sequence[Any]) -> bool:
    """Whether the arrays are concrete and tied to no device, where XLA's threads are alive."""
    if os.getpid() != _PROCESS or not jax.sharding.get_abstract_mesh().empty:
        return False
    return not any(isinstance(x, jax.core.Tracer) or getattr(x, "committed", False) for x in leaves)


def sealed(tree: Any) -> Any:
    """The tree in a form that no transform rounds, which is fit only to be an input of `call`."""
    if result_dtype() == np.float64:
        return tree
    return jax.tree.map(lambda x: _pack(np.asarray(x)) if _is_float64(x) else x, tree)


@dataclasses.dataclass(frozen=True)
class _Spec:
    kernel: Kernel
    tree: Any
    narrow: bool

    def __repr__(self) -> str:
        return type(self.kernel).__name__

    def inputs(self, leaves: Sequence[Any], as_bits: bool = False) -> Any:
        read = Sealed if as_bits else _unpack
        return self.tree.unflatten([read(x) if x.dtype == np.uint32 else x for x in leaves])

    def narrowed(self, outputs: Any) -> Any:
        def results(leaf: Any) -> Any:
            floats = np.float32 if self.narrow else np.float64
            kinds = {"f": floats, "i": np.int32, "u": np.int32}
            return leaf.astype(kinds.get(leaf.dtype.kind, leaf.dtype), copy=False)

        def state(leaf: Any) -> Any:
            return _pack(leaf) if self.narrow and leaf.dtype == np.float64 else results(leaf)

        if not self.kernel.keeps_state:
            return jax.tree.map(results, outputs)
        return jax.tree.map(state, outputs[0]), jax.tree.map(results, outputs[1])


def _flags(tree: Any, axes: Any) -> tuple[bool, ...]:
    if axes is None:
        return (False,) * tree.num_leaves
    return tuple(axis is not None for axis in tree.flatten_up_to(axes))


def _axes(tree: Any, batched: tuple[bool, ...]) -> Any:
    return tree.unflatten([0 if flag else None for flag in batched]) if any(batched) else None


def _is_float64(leaf: Any) -> bool:
    return not isinstance(leaf, jax.core.Tracer) and leaf.dtype == np.float64


def _pack(leaf: Any) -> Any:
    """The bits of float64s as pairs of uint32, which no transform rounds."""
    if isinstance(leaf, jax.Array):
        return lax.bitcast_convert_type(leaf, jnp.uint32)
    return np.asarray(leaf, order="C")[..., None].view(np.uint32)


def _unpack(leaf: Any) -> Any:
    if isinstance(leaf, jax.core.Tracer):
        return lax.bitcast_convert_type(leaf, jnp.float64)
    return np.asarray(leaf, order="C").view(np.float64)[..., 0]


def _members(leaves: Sequence[Any], batched: tuple[bool, ...]) -> tuple[Any, ...]:
    return tuple((x.shape[flag:], x.dtype) for x, flag in zip(leaves, batched, strict=True))


@functools.lru_cache(maxsize=512)
def _outline(spec: _Spec, members: tuple[Any, ...]) -> tuple[list[Any], Any]:
    def outputs(leaves: list[Any]) -> Any:
        return spec.narrowed(spec.kernel.outline(spec.inputs(leaves)))

    with own_settings():
        leaves = [jax.ShapeDtypeStruct(*member) for member in members]
        return jax.tree.flatten(jax.eval_shape(outputs, leaves))


def _batch_shape(leaves: Sequence[Any], batched: tuple[bool, ...]) -> tuple[int, ...]:
    return next((x.shape[:1] for x, flag in zip(leaves, batched, strict=True) if flag), ())


def _abstract(*avals: Any, spec: _Spec, batched: tuple[bool, ...]) -> list[Any]:
    batch = _batch_shape(avals, batched)
    shapes, _ = _outline(spec, _members(avals, batched))
    return [sharding.result_type(avals, batched, (*batch, *x.shape), x.dtype) for x in shapes]


def _evaluate(*leaves: Any, spec: _Spec, batched: tuple[bool, ...]) -> list[Any]:
    with own_settings(), np.errstate(all="ignore"):
        if not spec.kernel.has_concrete_path:
            return list(jit_for(jax.default_backend(), _bind, 2)(spec, batched, *leaves))
        outputs = spec.kernel.concrete(
            spec.inputs(leaves), _axes(spec.tree, batched), spec.narrowed
        )
        return jax.tree.leaves(outputs)


def _bind(spec: _Spec, batched: tuple[bool, ...], *leaves: Any) -> Any:
    return _primitive.bind(*leaves, spec=spec, batched=batched)


def _lower(context: Any, *operands: Any, spec: _Spec, batched: tuple[bool, ...]) -> Any:
    # A program for several platforms gets the large chunks, which a CPU can bear.
    platforms = context.platforms or context.module_context.platforms
    platform = next((name for name in platforms if name != "cpu"), "cpu")
    exported = context.module_context.lowering_parameters.for_export
    kernel = dataclasses.replace(spec.kernel, platform=platform, exported=exported)

    def traced(*leaves: Any) -> list[Any]:
        outputs = kernel.traced(spec.inputs(leaves, kernel.reads_bits()), _axes(spec.tree, batched))
        return jax.tree.leaves(spec.narrowed(outputs))

    with own_settings():
        return sharding.lower_spread(traced, context, operands, batched)


def _batch(
    leaves: Sequence[Any], dims: Sequence[int | None], *, spec: _Spec, batched: tuple[bool, ...]
) -> tuple[list[Any], list[int]]:
    mapped = tuple(dim is not None for dim in dims)
    leaves = [
        x if dim is None else jnp.moveaxis(x, dim, 0) for x, dim in zip(leaves, dims, strict=True)
    ]
    if any(batched):
        outputs = _batch_again(leaves, mapped, spec, batched)
    else:
        outputs = _primitive.bind(*leaves, spec=spec, batched=mapped)
    return outputs, [0] * len(outputs)


def _batch_again(
    leaves: list[Any], mapped: tuple[bool, ...], spec: _Spec, batched: tuple[bool, ...]
) -> list[Any]:
    """Nested `vmap`: one flat batch, unless that would copy a matrix for each member."""
    operands = list(zip(leaves, mapped, batched, strict=True))
    outer = _batch_shape(leaves, mapped)[0]
    inner = next(x.shape[is_mapped] for x, is_mapped, is_batched in operands if is_batched)

    def member_rank(x: Any) -> int:
        return int(x.ndim - 1 - (x.dtype == np.uint32))

    if any(is_mapped != is_batched and member_rank(x) > 1 for x, is_mapped, is_batched in operands):

        def one(slices: list[Any]) -> list[Any]:
            args = [x if part is None else part for x, part in zip(leaves, slices, strict=True)]
            return list(_primitive.bind(*args, spec=spec, batched=batched))

        return lax.map(one, [x if is_mapped else None for x, is_mapped, _ in operands])

    def flat(x: Any, is_mapped: bool, is_batched: bool) -> Any:
        if not (is_mapped or is_batched):
            return x
        x = x if is_mapped else x[None]
        x = x if is_batched else x[:, None]
        member = x.shape[2:]
        return jnp.broadcast_to(x, (outer, inner, *member)).reshape(outer * inner, *member)

    either = tuple(is_mapped or is_batched for _, is_mapped, is_batched in operands)
    outputs = _primitive.bind(*(flat(*operand) for operand in operands), spec=spec, batched=either)
    return [x.reshape(outer, inner, *x.shape[1:]) for x in outputs]


def _refuse_derivative(*_: Any, **__: Any) -> None:
    raise TypeError("the iterations have no derivative: differentiate jaxipm.solve instead")


_primitive = Primitive("jaxipm")
_primitive.multiple_results = True
_primitive.def_abstract_eval(_abstract)
_primitive.def_impl(_evaluate)
mlir.register_lowering(_primitive, _lower)
batching.primitive_batchers[_primitive] = _batch
ad.primitive_jvps[_primitive] = _refuse_derivative
