"""The settings under which kernels are traced and compiled, whatever the caller's are."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax

from jaxipm._src.compat import float64
from jaxipm._src.runtime.programs import PROGRAMS


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Float64 and JAX's defaults, on this thread. Kernels use NaNs and infinities on purpose."""
    with (
        float64(),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


@functools.cache
def _accepted(name: str, value: Any) -> bool:
    """XLA's options change between releases, and it refuses one that it does not know."""
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


@functools.cache
def jit_for(
    platform: str, function: Callable[..., Any], static: int, optimise: bool = True
) -> Callable[..., Any]:
    """`function` compiled, with its first `static` arguments static.

    A solver is hundreds of small kernels. On a CPU these options more than halve the time to
    compile them, and the code is no slower. Without `optimise` they halve it again, for code
    whose running time hardly counts.
    """
    wanted = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_backend_optimization_level": int(optimise),
        # It makes three kernels of every sum over more than 32 terms.
        "xla_disable_hlo_passes": "tree_reduction_rewriter",
    }
    options = {
        key: value for key, value in wanted.items() if platform == "cpu" and _accepted(key, value)
    }

    @functools.wraps(function)
    def traced(*arguments: Any) -> Any:
        PROGRAMS.make_room()
        return function(*arguments)

    return PROGRAMS.keep(jax.jit(traced, static_argnums=range(static), compiler_options=options))
