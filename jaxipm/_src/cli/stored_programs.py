"""Whole compiled programs, kept between runs of `jaxipm solve` on a CPU.

JAX's own cache finds a program by its lowered text, so each run would trace and lower it again,
which takes far longer than solving a small file. These are found by what they are compiled from.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

import jaxipm
from jaxipm._src.formats.replacing import replacing
from jaxipm._src.runtime.programs import PROGRAMS

# Each holds memory mappings, of which a process has only so many.
_MOST_LOADED = 12


@functools.cache
def store_programs() -> None:
    """Take the place of JAX's persistent cache, if that is on and in a local folder."""
    config: Any = jax.config
    folder = config.jax_compilation_cache_dir
    usable = config.jax_enable_compilation_cache and folder and os.path.isdir(folder)
    if usable and jax.default_backend() == "cpu":
        # A program that came from JAX's cache cannot always be serialised again.
        config.update("jax_enable_compilation_cache", False)
        PROGRAMS.store = ProgramStore(Path(folder))


class ProgramStore:
    """A folder of programs. One that is damaged, or cannot be written, costs a compilation."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._environment = _environment()
        self._loaded: dict[str, Any] = {}

    def __call__(self, jitted: Callable[[], Any], static: Any, *arguments: Any) -> Any:
        """`jitted()(static, *arguments)`, where `static` and the shapes settle the program."""
        leaves, tree = jax.tree.flatten(arguments)
        types = [(leaf.shape, leaf.dtype.name) for leaf in leaves]
        key = hashlib.sha256(self._environment + pickle.dumps(static) + f"{tree}{types}".encode())
        name = f"solve-{key.hexdigest()}"
        program = self._loaded.pop(name, None) or _load(self._folder / name)
        if program is None:
            program = jitted().lower(static, *arguments).compile()
            _save(self._folder / name, program)
        self._loaded[name] = program
        if len(self._loaded) > _MOST_LOADED:
            del self._loaded[next(iter(self._loaded))]
        return program(*arguments)


def _load(path: Path) -> Any:
    try:
        # The compression carries a checksum.
        code, inputs, outputs = pickle.loads(zlib.decompress(path.read_bytes()))
        devices = jax.local_devices()[:1]
        # Binding imports SciPy, which can go on while XLA loads the code.
        with ThreadPoolExecutor(1) as pool:
            binding = pool.submit(_bind_lapack)
            program = deserialize_and_load(code, inputs, outputs, execution_devices=devices)
        binding.result()
        return program
    except Exception:
        return None


def _save(path: Path, program: Any) -> None:
    with contextlib.suppress(Exception), replacing(str(path)) as file:
        file.write(zlib.compress(pickle.dumps(serialize(program)), 1))


@functools.cache
def _bind_lapack() -> None:
    """JAX binds LAPACK's routines only when it lowers a call to one."""
    factor = functools.partial(jax.lax.linalg.cholesky, symmetrize_input=False)
    jax.jit(factor).lower(np.ones((1, 1), np.float32))


def _environment() -> bytes:
    """A digest of all else that a program depends on: code, flags and processor."""
    flags = os.environ.get("XLA_FLAGS")
    digest = hashlib.sha256(f"{jax.__version__} {jaxlib.__version__} {flags!a}".encode())
    digest.update(_processor().encode())
    for source in sorted(Path(jaxipm.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


def _processor() -> str:
    """The instructions that it has, or failing that the machine's name."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.machine()} {platform.node()}"
