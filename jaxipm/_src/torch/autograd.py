"""Runs a solve or a loss on tensors, as one operation of PyTorch's autograd."""

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import torch

from jaxipm._src.compat import float64
from jaxipm._src.options import scalar
from jaxipm._src.solution import Solution
from jaxipm._src.torch import programs
from jaxipm._src.torch.problem import arguments_of
from jaxipm._src.torch.programs import DIFFERENTIABLE, Call, Program, Pullback, picked

# A copy of fewer bytes is quicker than DLPack's handshake.
_LEAST_SHARED_BYTES = 2**17


def call_solver(solver: Callable[..., Solution], lp: Any, **options: Any) -> Solution:
    """It is compiled only if a gradient is needed."""
    program, arrays, moving = _flatten(solver, (), lp, options)
    if any(moving):
        *outputs, others = _Operation.apply(program, *arrays)
    else:
        with float64():
            outputs, others = _tensors(program([*map(from_torch, arrays)]), arrays)
    return dataclasses.replace(others, **dict(zip(DIFFERENTIABLE, outputs, strict=True)))


def call_loss(loss: Callable[..., Any], predicted_c: Any, lp: Any, **options: Any) -> torch.Tensor:
    """It is always compiled, since a loss is many small operations of JAX."""
    program, arrays, moving = _flatten(loss, (predicted_c,), lp, options)
    if not any(moving):
        (values,), _ = _compiled(programs.evaluate, program, [*map(from_torch, arrays)])
        return _tensors(values, arrays)
    if not any(moving[1:]) and arrays[0].ndim == 2:
        return _Loss.apply(arrays[0], program, arrays)
    return _Operation.apply(program, *arrays)[0]


def _flatten(
    function: Callable[..., Any], args: Any, lp: Any, options: dict[str, Any]
) -> tuple[Program, list[Any], list[bool]]:
    """The program, its arrays, and which of those need a gradient. Other leaves are static."""
    _process_of_xla()
    for name in ("smoothing", "sigma"):  # as arrays, so that annealing them compiles nothing
        if isinstance(value := options.get(name), float | np.floating) and value != 0:
            options[name] = scalar(name, value, np.float64)
    leaves, tree = jax.tree.flatten((args, arguments_of(lp), options))
    flags = [isinstance(leaf, torch.Tensor | np.ndarray | jax.Array) for leaf in leaves]
    static = tuple(None if flag else leaf for leaf, flag in zip(leaves, flags, strict=True))
    arrays = picked(leaves, flags)
    sizes = [x.itemsize for x in arrays if isinstance(x, torch.Tensor) and x.is_floating_point()]
    dtype = np.float64 if max(sizes, default=8) == 8 else np.float32
    wanted = torch.is_grad_enabled()
    moving = [wanted and getattr(array, "requires_grad", False) for array in arrays]
    return Call(function, tree, static, dtype), arrays, moving


class _Operation(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, program: Program, *arrays: Any) -> tuple[Any, ...]:
        ctx.program, ctx.moving = program, ctx.needs_input_grad[1:]
        ctx.inputs = [*map(from_torch, arrays)]
        outputs, ctx.linear, others = _compiled(programs.linearize, program, ctx.moving, ctx.inputs)
        outputs, others = _tensors((outputs, others), arrays)
        # JAX may share their memory, so PyTorch must refuse a backward pass if one is overwritten.
        ctx.save_for_backward(*(x if torch.is_tensor(x) else None for x in arrays), *outputs)
        ctx.set_materialize_grads(False)
        return *outputs, others

    @staticmethod
    def backward(ctx: Any, *given: Any) -> tuple[Any, ...]:
        cotangents, tensors = given[:-1], ctx.saved_tensors[: len(ctx.inputs)]
        used = tuple(cotangent is not None for cotangent in cotangents)
        if not any(used):
            return (None,) * len(ctx.needs_input_grad)
        if torch.is_grad_enabled():  # for a higher order, which solves again
            arrays = [x if t is None else t for t, x in zip(tensors, ctx.inputs, strict=True)]
            pullback = Pullback(ctx.program, ctx.moving, used)
            *gradients, _ = _Operation.apply(pullback, *arrays, *picked(cotangents, used))
        else:
            primals, changes = picked(ctx.inputs, ctx.moving), [*map(from_torch, cotangents)]
            gradients = _tensors(_compiled(programs.transpose, ctx.linear, primals, changes), ())
        rest = iter(gradients)
        pairs = zip(tensors, ctx.moving, strict=True)
        return None, *(next(rest).to(tensor.device) if flag else None for tensor, flag in pairs)


class _Loss(torch.autograd.Function):
    """The usual training step, in one call of XLA: only the predictions need a gradient."""

    @staticmethod
    def forward(ctx: Any, predicted: torch.Tensor, program: Program, arrays: list[Any]) -> Any:
        results = _compiled(programs.values_and_slopes, program, [*map(from_torch, arrays)])
        ctx.program, ctx.arrays = program, arrays
        values, ctx.slopes = _tensors(results, [predicted])
        return values

    @staticmethod
    def backward(ctx: Any, cotangent: torch.Tensor) -> tuple[Any, ...]:
        if torch.is_grad_enabled():
            moving = (True, *(False for _ in ctx.arrays[1:]))
            pullback = Pullback(ctx.program, moving, (True,))
            return _Operation.apply(pullback, *ctx.arrays, cotangent)[0], None, None
        weights = cotangent.unsqueeze(1)
        # A member that the loss masks adds zero, even if its derivative is NaN.
        return torch.where(weights.bool(), weights * ctx.slopes, 0), None, None


@functools.cache
def _process_of_xla() -> int:
    """The first process that called."""
    return os.getpid()


def _compiled(function: Callable[..., Any], *args: Any) -> Any:
    if os.getpid() != _process_of_xla():
        raise RuntimeError(
            "XLA's threads do not survive a fork, so this process can only solve without "
            "gradients. For losses and gradients in the workers of a DataLoader, pass it "
            "multiprocessing_context='spawn'"
        )
    with float64():
        return function(*args)


def _tensors(results: Any, inputs: Sequence[Any]) -> Any:
    """On the CPU, or else on the accelerator that holds an input."""
    tensors = jax.tree.map(to_torch, results)
    device = next((x.device for x in inputs if torch.is_tensor(x) and not x.is_cpu), None)
    return tensors if device is None else jax.tree.map(lambda x: x.to(device), tensors)


def from_torch(array: Any) -> Any:
    """A view of a tensor on the CPU, unless NumPy lacks its type. Others are copied to the host."""
    if isinstance(array, torch.Tensor):
        is_half = array.itemsize < 4 and array.is_floating_point()
        return (array.float() if is_half else array).numpy(force=True)
    # JAX remembers, by identity, an array that it has rounded to float32 for another program.
    return array.view() if isinstance(array, np.ndarray) else array


def to_torch(array: Any) -> torch.Tensor:
    """A tensor on the CPU."""
    is_large = array.size * array.dtype.itemsize >= _LEAST_SHARED_BYTES
    if is_large and (isinstance(array, np.ndarray) or array.device.platform == "cpu"):
        return torch.from_dlpack(array)
    return torch.from_numpy(np.array(array))
