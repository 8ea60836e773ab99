"""Which engine runs a solve, and how the native one is given it."""

import functools
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxipm._src.compat import float64
from jaxipm._src.ipm.attempts.base import Request
from jaxipm._src.ipm.attempts.plan import Options
from jaxipm._src.native.call import Job, Operand, run_in_program
from jaxipm._src.native.cuda import gpu
from jaxipm._src.native.library import Unavailable, library
from jaxipm._src.problem import LP
from jaxipm._src.runtime.opaque import Sealed
from jaxipm._src.sparse import SparseMatrix, leaf_of

_INTEGERS = np.dtype(np.int32)
_FLOATS = np.dtype(np.float32), np.dtype(np.float64)
# As a device calls it, and as a lowering does.
_GPU = "gpu", "cuda"
# `Task` in `kernel/batch.h`.
_SOLVE, _FIND_ACTIVE, _SOLVE_TANGENT = range(3)

# A request, and for the system of a derivative its active set and its two right-hand sides.
Inputs = tuple[Request, tuple[Any, ...]]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_native(options: Options, platform: str, in_program: bool, exported: bool = False) -> bool:
    """Whether the native engine runs. Raises if it was asked for by name, and cannot."""
    if options.engine == "jax" or options.needs_jax_engine:
        return False
    if exported:
        reason: str | None = "jax.export cannot hold it"
    elif platform in _GPU and options.engine == "native":
        reason = gpu_obstacle()
    else:
        reason = obstacle(platform, in_program)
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
    """Why the native engine cannot run on a platform unasked, if it cannot."""
    if platform in _GPU:
        return 'on a GPU it is unproven, and runs only as engine="native"'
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


@functools.cache
def gpu_obstacle() -> str | None:
    """Why it cannot run on a GPU even by name. The first call compiles its kernels."""
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(lambda: _try_handler(gpu.prepare())).result()
        except Unavailable as error:
            return str(error)


def _try_handler(device: Any = None) -> str | None:
    """XLA may accept a handler that was built on newer headers, and fail only when it is called."""
    request = Request(LP([1.0], lower=1.0), np.float64(1e-8), np.int32(50))
    try:
        if device is None:
            library().register()
        with float64(), jax.default_device(device or jax.local_devices(backend="cpu")[0]):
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


def native_job(
    request: Request, axes: Request | None, floats: np.dtype, vertex: bool = False
) -> Job:
    """The call whose outputs are the fields of a `Solution`, in their order."""
    job = _job(_SOLVE, (request, ()), axes and (axes, ()), floats, vertex)
    number, count = ((), floats), ((), _INTEGERS)
    x, y_eq, y_ub = (((length,), floats) for length in job.shape)
    return job._replace(results=(x, number, count, y_eq, y_ub, x, count, number, number, number))


def derivative_job(inputs: Inputs, axes: Inputs | None, floats: np.dtype, vertex: bool) -> Job:
    """The call that finds the active set or, given more, solves the system of `kernel/tangent.h`.

    The request's warm start is the solution. The outputs are for the columns, and for the rows.
    """
    job = _job(_SOLVE_TANGENT if inputs[1] else _FIND_ACTIVE, inputs, axes, floats, vertex)
    n, *rows = job.shape
    return job._replace(results=(((n,), floats), ((sum(rows),), floats)))


def _job(task: int, inputs: Inputs, axes: Inputs | None, floats: np.dtype, vertex: bool) -> Job:
    arrays, lp = _in_order(inputs), inputs[0].lp
    flags = [False] * len(arrays) if axes is None else [x is not None for x in _in_order(axes)]
    operands = [*map(_operand, arrays, flags)]
    size = next((x.shape[0] for x, flag in zip(arrays, flags, strict=True) if flag), None)
    m_eq, m_ub = (0 if A is None else A.shape[-2] for A in (lp.A_eq, lp.A_ub))
    _check_shapes(lp, operands, size, m_eq, m_ub)
    for place, A in ((1, lp.A_eq), (4, lp.A_ub)):
        indices = (A.rows, A.columns) if isinstance(A, SparseMatrix) else (None, None)
        operands[place:place] = [
            x if x is None else Operand(x, x.shape, x.dtype, False) for x in indices
        ]
    settings = -1 if lp.maximize else 1, task, int(vertex)
    return Job(size, (lp.c.shape[-1], m_eq, m_ub), settings, floats, operands, ())


def _check_shapes(
    lp: LP, operands: list[Operand | None], size: int | None, m_eq: int, m_ub: int
) -> None:
    """The kernel trusts them, and an LP that a tree map has made has passed no check."""
    n = lp.c.shape[-1]
    of_eq, of_ub = (
        A.rows.shape if isinstance(A, SparseMatrix) else (rows, n)
        for A, rows in ((lp.A_eq, m_eq), (lp.A_ub, m_ub))
    )
    expected = {"A_eq": of_eq, "A_ub": of_ub, "c": (n,), "b_eq": (m_eq,), "b_ub": (m_ub,)}
    expected |= {"b_lb": (m_ub,), "lower": (n,), "upper": (n,), "offset": ()}
    for (name, shape), operand in zip(expected.items(), operands, strict=False):
        if operand is None:
            continue
        fits = operand.shape == shape or (name[0] != "A" and operand.shape in ((), (1,)))
        if not fits or (operand.batched and operand.array.shape[0] != size):
            raise ValueError(
                f"{name} has shape {leaf_of(getattr(lp, name)).shape}, which does not agree with "
                f"the other arrays of the LP; one member's should be {shape}"
            )


def _in_order(inputs: Inputs) -> list[Any]:
    """As `Inputs` in `kernel/batch.h`, but for the indices of the matrices."""
    (lp, tol, max_iter, smoothing, solution, _), more = inputs
    matrices = map(leaf_of, (lp.A_eq, lp.A_ub))
    vectors = lp.c, lp.b_eq, lp.b_ub, lp.b_lb, lp.lower, lp.upper, lp.offset
    given = (getattr(solution, name, None) for name in ("x", "y_eq", "y_ub", "z", "status"))
    return [*matrices, *vectors, tol, max_iter, smoothing, *given, *(more or [None] * 3)]


def _operand(array: Any, batched: bool) -> Operand | None:
    if array is None:
        return None
    shape = array.shape[batched:]
    # The kernel reads integers only as scalars.
    if array.dtype not in _FLOATS and (array.dtype != _INTEGERS or shape):
        array = array.astype(np.float64)
    return Operand(array.bits if isinstance(array, Sealed) else array, shape, array.dtype, batched)
