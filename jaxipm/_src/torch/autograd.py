"""Runs a JAX function on tensors, as one operation of PyTorch's autograd."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import torch

from jaxipm._src.compat import float64
from jaxipm._src.torch import programs
from jaxipm._src.torch.arrays import from_torch, to_torch
from jaxipm._src.torch.programs import Flattened, Program, Pullback, picked

_ARRAYS = (torch.Tensor, np.ndarray, jax.Array)


def call_solver(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """`function(*args, **options)`, with tensors for the arrays in its pytrees.

    It must return what a `Program` does. Leaves that are not arrays are static. Floats come back in
    the widest type among the tensors. It is compiled only if a gradient is needed.
    """
    program, arrays, moving = _flatten(function, args, options)
    if any(moving):
        *outputs, others = _Operation.apply(program, *arrays)
        return outputs, others
    with float64():
        return _tensors(program([*map(from_torch, arrays)]), arrays)


def call_loss(function: Callable[..., Any], *args: Any, **options: Any) -> torch.Tensor:
    """The same, always compiled, for a function whose one output has a value for each member."""
    program, arrays, moving = _flatten(function, args, options)
    if not any(moving):
        (values,), _ = _compiled(programs.evaluate, program, [*map(from_torch, arrays)])
        return _tensors(values, arrays)
    if not any(moving[1:]) and arrays[0].ndim == 2:
        return _Loss.apply(arrays[0], program, arrays)
    return _Operation.apply(program, *arrays)[0]


def _flatten(
    function: Callable[..., Any], args: Any, options: Any
) -> tuple[Program, list[Any], list[bool]]:
    """The program, its arrays, and which of those need a gradient."""
    _process_of_xla()
    leaves, tree = jax.tree.flatten((args, options))
    flags = [isinstance(leaf, _ARRAYS) for leaf in leaves]
    static = tuple(None if flag else leaf for leaf, flag in zip(leaves, flags, strict=True))
    arrays = picked(leaves, flags)
    sizes = [x.itemsize for x in arrays if isinstance(x, torch.Tensor) and x.is_floating_point()]
    dtype = np.float64 if max(sizes, default=8) == 8 else np.float32
    wanted = torch.is_grad_enabled()
    moving = [wanted and getattr(array, "requires_grad", False) for array in arrays]
    return Flattened(function, tree, static, dtype), arrays, moving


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
            gradients = [
                *map(to_torch, _compiled(programs.transpose, ctx.linear, primals, changes))
            ]
        rest = iter(gradients)
        pairs = zip(tensors, ctx.moving, strict=True)
        return None, *(next(rest).to(tensor.device) if flag else None for tensor, flag in pairs)


class _Loss(torch.autograd.Function):
    """The usual training step, in one call of XLA: only the predictions need a gradient."""

    @staticmethod
    def forward(ctx: Any, predicted: torch.Tensor, program: Program, arrays: list[Any]) -> Any:
        values, slopes = _compiled(programs.values_and_slopes, program, [*map(from_torch, arrays)])
        device = None if predicted.is_cpu else predicted.device
        ctx.program, ctx.arrays, ctx.slopes = program, arrays, to_torch(slopes, device)
        return to_torch(values, device)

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
    devices = (x.device for x in inputs if torch.is_tensor(x) and not x.is_cpu)
    return jax.tree.map(functools.partial(to_torch, device=next(devices, None)), results)
