import jax
import pytest

from tests.engines import ENGINES


@pytest.fixture(params=ENGINES)
def engine(request):
    """Run a test on each engine and instruction set."""
    with ENGINES[request.param]() as chosen:
        yield chosen


@pytest.fixture(params=["float64", "float32"])
def dtype(request):
    """The precision of the data, with `jax_enable_x64` as the users of that precision have it."""
    with jax.enable_x64(request.param == "float64"):
        yield request.param
