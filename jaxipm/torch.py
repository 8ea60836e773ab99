"""LPs, solves and losses on PyTorch's tensors, with autograd.

Each function takes the arguments of its JAX namesake, and a `jaxipm.LP` too. It computes in float64
whatever `jax_enable_x64` says. Results are float64 tensors, or float32 if no tensor that went in is
wider. Tensors on the CPU share their memory with JAX where their layout allows; others are copied
through the host.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxipm import losses
from jaxipm._src.extras import require
from jaxipm._src.options import scalar
from jaxipm._src.problem import LP as _JaxLP
from jaxipm._src.solution import Solution
from jaxipm._src.solve import solve as _jax_solve
from jaxipm._src.solve import solve_batch as _jax_solve_batch

if not TYPE_CHECKING:
    require("torch", "torch")

import torch

from jaxipm._src.torch.autograd import call_loss, call_solver
from jaxipm._src.torch.problem import LP, arguments_of

__all__ = ["LP", "fenchel_young", "regret", "solve", "solve_batch", "spo_plus"]

_DIFFERENTIABLE = ("x", "objective", "y_eq", "y_ub", "z")


def solve(lp: LP, **options: Any) -> Solution:
    """`jaxipm.solve`, with tensors in the `Solution`.

    `x`, `objective` and the duals have derivatives of any order, by every tensor of `lp` and by a
    tensor for `smoothing`. A solve that needs no gradient compiles nothing.

    Example:
        >>> costs = torch.tensor([1.0, 2.0], requires_grad=True)
        >>> solve(LP(costs, A_eq=[[1, 1]], b_eq=3)).objective.backward()
        >>> print(costs.grad)
        tensor([3., 0.])
    """
    return _solution(_jax_solve, lp, options)


def solve_batch(lp: LP, **options: Any) -> Solution:
    """`jaxipm.solve_batch`, likewise. A member that fails has its own status, and no gradient."""
    return _solution(_jax_solve_batch, lp, options)


def regret(predicted_c: Any, lp: LP, *, optimum: Any = None, **options: Any) -> torch.Tensor:
    """`jaxipm.losses.regret`. A member that fails has the value NaN, which `nanmean` leaves out."""
    return _loss(losses.regret, predicted_c, lp, optimum=optimum, **options)


def spo_plus(predicted_c: Any, lp: LP, *, optimum: Any = None, **options: Any) -> torch.Tensor:
    """`jaxipm.losses.spo_plus`."""
    return _loss(losses.spo_plus, predicted_c, lp, optimum=optimum, **options)


def fenchel_young(
    predicted_c: Any,
    lp: LP,
    key: Any = None,
    *,
    sigma: Any = 1.0,
    samples: int = 10,
    optimum: Any = None,
    **options: Any,
) -> torch.Tensor:
    """`jaxipm.losses.fenchel_young`.

    `key` is a `torch.Generator`, a whole number for a seed, or a JAX key. By default the noise
    comes from PyTorch's global generator, so `torch.manual_seed` repeats it.
    """
    if key is None or isinstance(key, torch.Generator):
        key = int(torch.randint(2**62, (), generator=key, device=getattr(key, "device", "cpu")))
    if not isinstance(key, int | np.integer | jax.Array):
        raise TypeError(f"key must be a torch.Generator, a seed or a JAX key, not {key!r}")
    key = key if isinstance(key, jax.Array) else np.asarray(key, np.int64)
    options |= {"sigma": sigma, "samples": samples, "optimum": optimum}
    return _loss(_seeded_fenchel_young, predicted_c, lp, key=key, **options)


def _seeded_fenchel_young(predicted_c: Any, lp: Any, key: Any, **options: Any) -> jax.Array:
    key = jax.random.key(key) if key.dtype == np.int64 else key
    return losses.fenchel_young(predicted_c, lp, key, **options)


def _solution(solver: Callable[..., Solution], lp: LP, options: dict[str, Any]) -> Solution:
    moving, rest = call_solver(_split_solution, solver, arguments_of(lp), **_scheduled(options))
    return dataclasses.replace(rest, **dict(zip(_DIFFERENTIABLE, moving, strict=True)))


def _split_solution(solver: Callable[..., Solution], lp: Any, **options: Any) -> Any:
    solution = solver(_JaxLP(**lp), **options)
    moving = [getattr(solution, name) for name in _DIFFERENTIABLE]
    return moving, dataclasses.replace(solution, **dict.fromkeys(_DIFFERENTIABLE))


def _loss(loss: Callable[..., Any], predicted_c: Any, lp: LP, **options: Any) -> torch.Tensor:
    return call_loss(_split_loss, loss, predicted_c, arguments_of(lp), **_scheduled(options))


def _split_loss(loss: Callable[..., Any], predicted_c: Any, lp: Any, **options: Any) -> Any:
    return [loss(predicted_c, _JaxLP(**lp), **options)], None


def _scheduled(options: dict[str, Any]) -> dict[str, Any]:
    """The numbers that training anneals as arrays, so that a new value compiles nothing."""
    return options | {
        name: scalar(name, value, np.float64)
        for name in ("smoothing", "sigma")
        if isinstance(value := options.get(name), float | np.floating) and value != 0
    }
