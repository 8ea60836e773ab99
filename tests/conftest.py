import itertools

import jax
import pytest

from jaxipm._src.runtime.compiling import mappings_run_short
from tests.compiling import quick_compilation  # noqa: F401
from tests.engines import ENGINES
from tests.problems import SHARED

jax.config.update("jax_enable_x64", True)
# The tests' own programs run once, so optimising them would take most of the suite's time. Neither
# this nor `quick_compilation` reaches the command, the examples and the notebooks.
jax.config.update("jax_disable_most_optimizations", True)

TESTS = itertools.count()


def pytest_configure(config):
    """Workers and later runs share what is slow to compile. `--cache-clear` empties the cache."""
    if hasattr(config, "cache"):
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("jax")))


@pytest.fixture(autouse=True)
def room_to_compile():
    """jaxipm drops its own programs when they grow too many, but not those of the tests."""
    yield
    if next(TESTS) % 5 == 0 and mappings_run_short():
        jax.clear_caches()


@pytest.fixture(scope="session")
def shared():
    """The folder of public problems that lies beside the checkout."""
    if not (SHARED / "netlib").is_dir():
        pytest.skip("the public problems in ../shared are absent")
    return SHARED


@pytest.fixture(params=ENGINES)
def engine(request):
    """Run a test on each engine and instruction set."""
    with ENGINES[request.param]() as chosen:
        yield chosen


@pytest.fixture(params=[True, False], ids=["x64", "x32"])
def x64(request):
    """Run a test with `jax_enable_x64` on, and again with it off."""
    jax.config.update("jax_enable_x64", request.param)
    yield request.param
    jax.config.update("jax_enable_x64", True)
