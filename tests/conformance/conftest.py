import pytest

from tests.engines import enable_x64


@pytest.fixture(params=["float64", "float32"])
def dtype(request):
    """The precision of the data, with `jax_enable_x64` as the users of that precision have it."""
    with enable_x64(request.param == "float64"):
        yield request.param
