"""Which engine runs a solve, and how the native one is given it."""

import functools
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxipm._src.native.call import Job, Operand, run_in_program
from jaxipm._src.native.library import Unavailable, library
from jaxipm._src.precision import float64
from jaxipm._src.problem import LP, RANKS
from jaxipm._src.runtime.opaque import Sealed
from jaxipm._src.stages.base import Request
from jaxipm._src.stages.plan import Options

_INTEGERS = np.dtype(np.int32)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_native(options: Options, platform: str, in_program: bool, exported: bool = False) -> bool:
    """Whether the native engine runs. Raises if it was asked for by name, and cannot."""
    if options.engine == "jax" or options.needs_jax_engine:
        return False
    reason = "jax.export cannot hold it" if exported else obstacle(platform, in_program)
    if reason is None:
        return True
    if options.engine == "native":
        raise Unavailable(f"the native engine cannot run: {reason}")
    if platform == "cpu" and not exported:
        _announce_fallback(reason)
    return False


def expects_native(options: Options) -> bool:
    """A guess, before it is known where a solve will run, that spares work for the JAX engine."""
    wanted = options.engine != "jax" and not options.needs_jax_engine
    return wanted and obstacle(jax.default_backend(), False) is None


@functools.cache
def obstacle(platform: str, in_program: bool) -> str | None:
    """Why the native engine cannot run on a platform, if it cannot."""
    if platform != "cpu":
        return f"it does not run on {platform}"
    try:
        library()
    except Unavailable as error:
        return str(error)
    if not in_program:
        return None
    # Another thread is outside the trace or the lowering that has led here.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_try_handler).result()


def _try_handler() -> str | None:
    """XLA may accept a handler that was built on newer headers, and fail only when it is called."""
    request = Request(LP([1.0], lower=1.0), np.float64(1e-8), np.int32(50))
    try:
        library().register()
        with float64(), jax.default_device(jax.local_devices(backend="cpu")[0]):
            jax.block_until_ready(run_in_program(native_job(request, None, np.dtype(np.float64))))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        return f"this jaxlib cannot call its library: {error}"
    return None


@functools.cache
def _announce_fallback(reason: str) -> None:
    logging.getLogger("jaxipm").warning(
        "jaxipm runs on its JAX engine, which is slower and compiles for each shape. "
        "The native engine cannot run: %s",
        reason,
    )


def native_job(request: Request, axes: Request | None, floats: np.dtype) -> Job:
    """The call whose outputs are the fields of a `Solution`, in their order."""

    def inputs(of: Request) -> list[Any]:
        return [*(getattr(of.lp, name) for name in RANKS), of.tol, of.max_iter]

    arrays = inputs(request)
    flags = [False] * len(arrays) if axes is None else [axis is not None for axis in inputs(axes)]
    operands = [*map(operand, arrays, flags)]
    sizes = (array.shape[0] for array, flag in zip(arrays, flags, strict=True) if flag)
    lp = request.lp
    n = lp.c.shape[-1]
    m_eq, m_ub = (0 if A is None else A.shape[-2] for A in (lp.A_eq, lp.A_ub))
    number, count = ((), floats), ((), _INTEGERS)
    x, y_eq, y_ub = (((length,), floats) for length in (n, m_eq, m_ub))
    results = x, number, count, y_eq, y_ub, x, count, number, number, number
    settings = (-1 if lp.maximize else 1,)
    return Job(next(sizes, None), (n, m_eq, m_ub), settings, floats, operands, results)


def operand(array: Any, batched: bool) -> Operand | None:
    """An array as the kernel can read it."""
    if array is None:
        return None
    if array.dtype not in (np.float32, np.float64) and (
        array.dtype != _INTEGERS or array.ndim > batched
    ):
        array = array.astype(np.float64)
    data = array.bits if isinstance(array, Sealed) else array
    return Operand(data, array.shape[batched:], array.dtype, batched)
