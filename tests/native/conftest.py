import pytest

from tests.engines import NATIVE_ENGINES, native_library


@pytest.fixture(autouse=True)
def only_with_the_library():
    native_library()


@pytest.fixture(params=NATIVE_ENGINES)
def native(request):
    """Run a test on each instruction set."""
    with NATIVE_ENGINES[request.param]() as engine:
        yield engine
