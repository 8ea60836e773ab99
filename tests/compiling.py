"""Keeps the tests from waiting mostly for the compiler."""

import gc

import pytest
from jax._src import compiler

from jaxipm._src.runtime.compiling import _accepted

QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
USUAL_OPTIONS = compiler.get_compile_options


@pytest.fixture(autouse=True, scope="module")
def quick_compilation():
    """Nearly all of the time of small problems would go into optimising code.

    JAX has no public way to set XLA's options for the programs that its transforms compile.
    """
    quick = {name: value for name, value in QUICK.items() if _accepted(name, value)}
    usual = compiler.get_compile_options

    def options(*args, env_options_overrides=None, **others):
        return usual(*args, env_options_overrides=(env_options_overrides or {}) | quick, **others)

    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)  # tracing makes many objects, and few of them are garbage
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiler, "get_compile_options", options)
        yield
    gc.set_threshold(*thresholds)
