"""Makes the native engine ready for this machine's GPUs, or finds out why it cannot be."""

import ctypes
import os
from typing import Any

import jax

from jaxipm._src.native import build
from jaxipm._src.native.cuda import nvrtc
from jaxipm._src.native.library import Unavailable, library


class Launcher:
    """The library of `handler.cc`, on a CUDA driver.

    Attributes:
        release: The major release of CUDA that the driver is for.
    """

    def __init__(self, driver: str = "libcuda.so.1") -> None:
        library()  # It checks that the libraries are those of the sources.
        try:
            self.library: Any = ctypes.CDLL(str(build.FOLDER / build.library_name("cuda")))
        except OSError as error:
            raise Unavailable(f"its library for GPUs does not load: {error}") from None
        version = ctypes.c_int()
        self.library.jaxipm_cuda_open.restype = ctypes.c_char_p
        if failure := self.library.jaxipm_cuda_open(os.fsencode(driver), ctypes.byref(version)):
            raise Unavailable(f"CUDA's driver does not load: {failure.decode(errors='replace')}")
        self.release = version.value // 1000

    def add(self, capability: int, images: dict[str, bytes]) -> None:
        """Give it the kernels for GPUs of a compute capability."""
        for kernel, image in images.items():
            size = ctypes.c_size_t(len(image))
            self.library.jaxipm_cuda_add(capability, kernel.encode(), image, size)


def prepare() -> Any:
    """Compile for each kind of GPU here, and make the handler known to XLA. Gives one of the GPUs.

    Raises:
        Unavailable: If there is no NVIDIA GPU, driver or NVRTC.
    """
    try:
        devices = jax.local_devices(backend="cuda")
    except RuntimeError:
        raise Unavailable("JAX has no NVIDIA GPU") from None
    launcher = Launcher()
    for capability in {round(10 * float(device.compute_capability)) for device in devices}:
        launcher.add(capability, nvrtc.images(nvrtc.compiler(launcher.release), capability))
    handler = jax.ffi.pycapsule(launcher.library.jaxipm_cuda_handler)
    jax.ffi.register_ffi_target(library().target, handler, platform="CUDA")
    return devices[0]
