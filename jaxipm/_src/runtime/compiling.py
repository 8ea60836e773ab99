"""`jit` with the compiler settings that suit a solver: hundreds of small kernels on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax


@functools.cache
def _accepted(name: str, value: Any) -> bool:
    """XLA's options change between releases, and it refuses one that it does not know."""
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


@functools.cache
def cpu_jit(function: Callable[..., Any], static: int, optimise: bool = True) -> Callable[..., Any]:
    """`function` compiled, with its first `static` arguments static.

    These settings more than halve the time to compile, and the code is no slower. Without
    `optimise` they halve it again, for code whose running time hardly counts.
    """
    wanted = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": int(optimise)}
    options = {name: value for name, value in wanted.items() if _accepted(name, value)}
    return jax.jit(function, static_argnums=range(static), compiler_options=options)
