import jax
import pytest


@pytest.fixture(autouse=True, scope="package")
def quick_compilation():
    """These problems are tiny, and nearly all of their time goes into compiling."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
