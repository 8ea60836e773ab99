"""The random numbers and rotations of generated LPs, for JAX arrays and for NumPy's on the host.

The NumPy forms give the same results with next to nothing to compile. `jax.random` compiles for
seconds for each shape, which is longer than it takes to make and solve thousands of small LPs.
"""

import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._src import lapack
from jaxipm._src.arrays import is_traced
from jaxipm._src.compat import threefry_is_partitionable

# One program, which makes this many runs of this many numbers, serves every shape.
_RUNS, _RUN_LENGTH = 1024, 64
# Up to so many columns, LAPACK's overhead on each matrix makes Gram-Schmidt three times as fast.
_MOST_GRAM_SCHMIDT_COLUMNS, _PANEL = 128, 4


def entries(key: Array, normals: int, uniforms: int) -> tuple[Array, Array]:
    """Normal and uniform numbers. They are float32, so as to be the same with x64 on and off."""
    normal_key, uniform_key = jax.random.split(key)
    normal = jax.random.normal(normal_key, (normals,), jnp.float32)
    return normal, jax.random.uniform(uniform_key, (uniforms,), jnp.float32)


def host_key(key: Array) -> np.ndarray | None:
    """The two words of a key, if it is untraced, on one CPU, and of the kind copied here."""
    words = jax.random.key_data(key)
    if is_traced(words) or [d.platform for d in words.devices()] != ["cpu"]:
        return None
    usual = threefry_is_partitionable() and jax.random.key_impl(key) == "threefry2x32"
    return np.asarray(words) if usual else None


def fold_in(keys: np.ndarray, numbers: Any) -> np.ndarray:
    """As `jax.random.fold_in`, on the words of keys, with broadcasting."""
    counters = np.asarray(numbers).astype(np.uint32)[..., None]
    return np.concatenate(_threefry(keys[..., :1], keys[..., 1:], counters), axis=-1)


def host_entries(keys: np.ndarray, normals: int, uniforms: int) -> tuple[np.ndarray, np.ndarray]:
    """`entries` of each key, bit for bit."""
    runs = [math.ceil(count / _RUN_LENGTH) for count in (normals, uniforms)]
    starts = _RUN_LENGTH * np.concatenate([*map(np.arange, runs)])
    is_uniform = np.repeat([0, 1], runs)
    split = fold_in(keys[:, None], [0, 1])[:, is_uniform]
    total = len(keys) * sum(runs)
    table = np.zeros((4, total + -total % _RUNS), np.uint32)
    table[:2, :total] = split.reshape(total, 2).T
    table[2:, :total] = np.tile([starts, is_uniform], len(keys))
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        parts = [_runs(table[:, at : at + _RUNS]) for at in range(0, total, _RUNS)]
    numbers = np.concatenate(parts)[:total].reshape(len(keys), -1)
    return numbers[:, :normals], numbers[:, runs[0] * _RUN_LENGTH :][:, :uniforms]


@jax.jit
def _runs(table: Array) -> Array:
    """Runs of `jax.random`'s streams, each given by its key, its start, and if it is uniform."""
    first, second, start, is_uniform = table[:, :, None]
    counters = start + lax.broadcasted_iota(np.uint32, (_RUNS, _RUN_LENGTH), 1)
    x, y = _threefry(first, second, counters)
    uniform = lax.bitcast_convert_type((x ^ y) >> 9 | 0x3F800000, np.float32) - 1
    above_minus_one = np.nextafter(np.float32(-1), np.float32(0))
    normal = math.sqrt(2) * lax.erf_inv(2 * uniform + above_minus_one)
    return jnp.where(is_uniform == 1, uniform, normal)


def _threefry(first: Any, second: Any, counter: Any) -> tuple[Any, Any]:
    """Threefry-2x32 of Salmon and others, with 20 rounds, on the words `(0, counter)`."""
    keys = (first, second, first ^ second ^ np.uint32(0x1BD11BDA))
    x, y = first, counter + second
    for step in range(1, 6):
        for bits in (13, 15, 26, 6) if step % 2 else (17, 29, 16, 24):
            x = x + y
            y = (y << bits | y >> (32 - bits)) ^ x
        x, y = x + keys[step % 3], y + (keys[(step + 1) % 3] + step)
    return x, y


def orthonormal(normal: Any) -> Any:
    """Uniformly distributed orthonormal columns, from a stack of matrices of normal entries."""
    on_host = isinstance(normal, np.ndarray)
    if on_host and normal.shape[-1] <= _MOST_GRAM_SCHMIDT_COLUMNS:
        return _gram_schmidt(normal)
    xp = normal.__array_namespace__()
    Q, R = np.linalg.qr(normal) if on_host else jax.vmap(lapack.qr)(normal)
    return xp.where(xp.diagonal(R, axis1=-2, axis2=-1)[..., None, :] < 0, -Q, Q)


def _gram_schmidt(normal: np.ndarray) -> np.ndarray:
    """Vectorised across the stack, a panel of columns at a time."""
    count, rows, columns = normal.shape
    if count == 1:  # NumPy would sum in another order, and round differently.
        return _gram_schmidt(normal.repeat(2, axis=0))[:1]
    Q = normal.mT.copy()
    # A normal matrix is well conditioned until it is nearly square, and needs no second pass.
    safe = min(columns, max(rows - max(4, rows // 8), 0))
    edges = [*range(0, safe, _PANEL), *range(safe, columns, _PANEL), columns]
    for start, stop in itertools.pairwise(edges):
        done, panel = Q[:, :start], Q[:, start:stop]
        for _ in range(1 if stop <= safe else 2):
            if start:
                panel -= (panel @ done.mT) @ done
            lanes = panel.transpose(1, 2, 0).copy()
            for k, v in enumerate(lanes):
                if k:
                    v -= np.einsum("kib,kb->ib", lanes[:k], np.einsum("kib,ib->kb", lanes[:k], v))
                v *= 1 / np.sqrt(np.einsum("ib,ib->b", v, v))
            panel[...] = lanes.transpose(2, 0, 1)
    return Q.mT
