"""Sends the native engine's calls through the GPU's launcher, to the driver of `stand_in.cc`."""

import contextlib
import ctypes
import fcntl
import hashlib
import subprocess
from pathlib import Path

import pytest

from jaxipm._src.native import build
from jaxipm._src.native.cuda.gpu import Launcher
from jaxipm._src.native.cuda.nvrtc import KERNELS
from jaxipm._src.native.library import library

SOURCE = Path(__file__).with_suffix(".cc")
CACHE = Path(__file__).parents[2] / ".pytest_cache"
CAPABILITY = 75


class State(ctypes.Structure):
    """As in `stand_in.cc`."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in ("most_bytes", "capability", "fails_launches")),
        *((name, ctypes.c_int64) for name in ("largest_request", "launches", "waits", "modules")),
        ("failure", ctypes.c_char * 200),
    )


def built(compiler):
    """One worker compiles it for all, and for later runs."""
    digest = hashlib.sha256(SOURCE.read_bytes() + build.source_digest().encode()).hexdigest()[:16]
    path = CACHE / f"stand_in_{digest}.so"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "stand_in.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            flags = [
                "-std=gnu++17",
                "-O1",
                "-fPIC",
                "-shared",
                "-Wl,-Bsymbolic",
                f"-I{build.FOLDER}",
            ]
            partial = path.with_suffix(".partial")
            subprocess.run([*compiler, *flags, SOURCE, "-o", partial], check=True)
            partial.replace(path)
    return path


def give_kernels(launcher, capability):
    launcher.add(capability, {kernel: kernel.encode() for kernel in KERNELS})


@contextlib.contextmanager
def standing_in(compiler):
    """Gives the launcher, and the state of the driver."""
    if not (build.FOLDER / build.library_name("cuda")).exists():
        pytest.skip("the library for GPUs was not built")
    path = str(built(compiler))
    native, launcher, driver = library(), Launcher(path), ctypes.CDLL(path)
    give_kernels(launcher, CAPABILITY)
    launch = ctypes.cast(launcher.library.jaxipm_cuda_launch, ctypes.c_void_p)
    ctypes.c_void_p.in_dll(driver, "launch_on_gpu").value = launch.value
    state = State.in_dll(driver, "state")
    state.__init__(2**28, CAPABILITY, 0, 0, 0, 0, 0, b"")
    native.work = driver.stand_in_work
    native.work.argtypes = [ctypes.c_void_p] * 3
    native._handler.jaxipm_choose(native.work)
    try:
        yield launcher, state
    finally:
        native.use(native.instruction_set)
