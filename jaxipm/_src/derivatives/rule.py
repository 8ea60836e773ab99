"""Gives a solve its derivative, in a form that JAX can transpose and differentiate again."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from jaxipm._src.derivatives.system import Regime, Solved
from jaxipm._src.derivatives.tangents import tangents
from jaxipm._src.problem import RANKS
from jaxipm._src.runtime.opaque import Kernel, call
from jaxipm._src.solution import Solution
from jaxipm._src.stages.base import Request


def differentiable_call(kernel: Kernel, request: Request, axes: Request | None) -> Solution:
    """`call`, with derivatives by the arrays of the LP and by the smoothing."""
    tree: Any
    leaves, tree = jax.tree.flatten(request)
    # Only tracers become arguments, since JAX might round the rest to float32.
    traced = {i: leaf for i, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}
    if not traced:
        return call(kernel, request, axes)
    concrete = [None if i in traced else leaf for i, leaf in enumerate(leaves)]
    regime = _regime(request.smoothing)

    def filled(given: dict[int, Any], others: list[Any]) -> Request:
        # A transform may hand back the Python number that it was given.
        arrays = {
            i: leaf if hasattr(leaf, "shape") else jnp.asarray(leaf) for i, leaf in given.items()
        }
        return tree.unflatten([arrays.get(i, other) for i, other in enumerate(others)])

    @jax.custom_jvp
    def solve(traced: dict[int, Any]) -> Solution:
        return call(kernel, filled(traced, concrete), axes)

    @functools.partial(solve.defjvp, symbolic_zeros=True)
    def solve_jvp(primals: tuple[Any], changes: tuple[Any]) -> tuple[Solution, Solution]:
        solution, request = solve(*primals), filled(primals[0], concrete)
        moving = {i: leaf for i, leaf in changes[0].items() if not isinstance(leaf, SymbolicZero)}
        change = filled(moving, [None] * len(concrete))
        by_name = {name: getattr(change.lp, name) for name in RANKS} | {"mu": change.smoothing}
        by_name = {name: leaf for name, leaf in by_name.items() if leaf is not None}
        bare = dataclasses.replace(solution, trace=None)
        point = Solved(request.lp, request.pattern, request.smoothing, bare)
        moved = tangents(regime, point, by_name) if by_name else {}
        return solution, dataclasses.replace(
            zero_from_primal(solution, symbolic_zeros=True), **moved
        )

    return solve(traced)


def _regime(smoothing: Any) -> Regime:
    if smoothing is None:
        return Regime.EXACT
    known = not isinstance(smoothing, jax.core.Tracer)
    return Regime.SMOOTH if known and np.all(smoothing) else Regime.EITHER
