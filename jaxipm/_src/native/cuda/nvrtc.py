"""Compiles the kernels for a GPU with NVRTC, which needs no GPU, and keeps the result on disk."""

import contextlib
import ctypes
import functools
import hashlib
import importlib.util
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from jaxipm._src.files import cache_folder, replacing
from jaxipm._src.native import build
from jaxipm._src.native.library import Unavailable

# Each is the name of a kernel, and of its source.
KERNELS = ("rescue", "quick", "precise_tangent", "tangent", "mark_nonzeros")
_FOLDER = Path(__file__).parent
_OPTIONS = ("--std=c++17", "--device-as-default-execution-space")
_RELEASES = ("12", "13")


def _candidates() -> Iterator[Path]:
    """The libraries of NVIDIA's wheels, which JAX's extras install, and then the system's."""
    wheels = importlib.util.find_spec("nvidia")
    for release in _RELEASES:
        for folder in (wheels and wheels.submodule_search_locations) or ():
            yield from Path(folder).glob(f"*/lib/libnvrtc.so.{release}")
    yield from (Path(f"libnvrtc.so.{release}") for release in _RELEASES)


@functools.cache
def compiler(driver_release: int) -> Any:
    """An NVRTC whose code a driver for this major release of CUDA can load."""
    for path in _candidates():
        if int(path.suffix[1:]) > driver_release:
            continue
        with contextlib.suppress(OSError):
            # NVRTC asks for these by name, and a wheel's folder is not on the search path.
            for builtins in (
                path.parent.glob("libnvrtc-builtins.so.*") if path.is_absolute() else ()
            ):
                ctypes.CDLL(str(builtins))
            return ctypes.CDLL(str(path))
    raise Unavailable(
        f"there is no NVRTC for CUDA {driver_release}: install jaxipm's cuda or cuda13 extra"
    )


def images(nvrtc: Any, capability: int) -> dict[str, bytes]:
    """What the driver loads for each kernel, on a GPU of this compute capability, such as 75."""
    major, minor = ctypes.c_int(), ctypes.c_int()
    nvrtc.nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    options = [*_OPTIONS, f"--gpu-architecture={_architecture(nvrtc, capability)}"]
    if (major.value, minor.value) >= (12, 9):
        options.append("--Ofast-compile=min")  # a third of the time
    key = repr((build.source_digest(), major.value, minor.value, options))
    with ThreadPoolExecutor() as pool:
        found = pool.map(lambda kernel: _cached(nvrtc, kernel, options, key), KERNELS)
        return dict(zip(KERNELS, found, strict=True))


def _cached(nvrtc: Any, kernel: str, options: list[str], key: str) -> bytes:
    if (cache := cache_folder()) is None:
        return _compile(nvrtc, _FOLDER / f"{kernel}.cc", options)
    path = cache / f"{kernel}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        # The driver is given no length, so it must never see a file that was cut short.
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            return stored[32:]
    compiled = _compile(nvrtc, _FOLDER / f"{kernel}.cc", options)
    # With nowhere to keep it, each process compiles.
    with contextlib.suppress(OSError), replacing(path) as file:
        file.write(hashlib.sha256(compiled).digest() + compiled)
    return compiled


def _architecture(nvrtc: Any, capability: int) -> str:
    """A GPU that is newer than NVRTC gets PTX, which its driver compiles."""
    count = ctypes.c_int()
    nvrtc.nvrtcGetNumSupportedArchs(ctypes.byref(count))
    known = (ctypes.c_int * count.value)()
    nvrtc.nvrtcGetSupportedArchs(known)
    if capability < min(known):
        raise Unavailable(f"NVRTC no longer compiles for compute capability {capability / 10}")
    nearest = max(each for each in known if each <= capability)
    return f"sm_{nearest}" if nearest == capability else f"compute_{nearest}"


def _compile(nvrtc: Any, source: Path, options: list[str]) -> bytes:
    program = ctypes.c_void_p()

    def product(name: str) -> bytes:
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{name}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{name}")(program, buffer)
        return buffer.raw

    arguments = [*map(str.encode, options), b"--include-path=" + bytes(_FOLDER)]
    try:
        failed = nvrtc.nvrtcCreateProgram(
            ctypes.byref(program), source.read_bytes(), bytes(source), 0, None, None
        ) or nvrtc.nvrtcCompileProgram(
            program, len(arguments), (ctypes.c_char_p * len(arguments))(*arguments)
        )
        if failed:
            log = product("ProgramLog").rstrip(b"\0").decode(errors="replace")
            raise Unavailable(f"NVRTC failed with error {failed}: {log[:4000]}")
        return product("CUBIN") or product("PTX")
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
