"""The native engine for GPUs, with no GPU. `tests/conformance` runs on its stand-in too."""

import jax
import numpy as np
import pytest
from scipy import sparse

import jaxipm
from jaxipm import LP, SparseMatrix
from jaxipm._src.native.cuda import nvrtc
from jaxipm._src.native.cuda.gpu import Launcher
from jaxipm._src.native.library import Unavailable
from jaxipm._src.options import Options
from jaxipm._src.runtime import engines
from tests import checks
from tests.engines import Engine, compiler, native_library, on_cpu
from tests.problems import grid_paths, mixed_cases, stack
from tests.runtime.stand_in import give_kernels, standing_in

NATIVE = Engine("native")
CASES = mixed_cases(0, 150, 3, 7, 10)
MIXED = stack([case.lp for case in CASES])


@pytest.fixture
def driver():
    native_library()
    with standing_in(compiler()) as (_, state), on_cpu():
        yield state


def test_a_call_is_a_few_launches_and_one_wait(driver):
    checks.assert_verdicts(CASES, NATIVE.solve_batch(MIXED))
    assert (driver.launches, driver.waits) == (4, 1)  # two blocks of rows, and two attempts
    driver.modules = 0
    NATIVE.solve_batch(MIXED)
    assert driver.modules == 0


def test_the_workspace_is_bounded_and_its_size_changes_no_answer(driver):
    roomy = NATIVE.solve_batch(MIXED)
    driver.most_bytes = driver.largest_request // 4
    cramped = NATIVE.solve_batch(MIXED)
    jax.tree.map(np.testing.assert_array_equal, cramped, roomy)

    driver.most_bytes = 2**18
    with pytest.raises(MemoryError):
        NATIVE.solve_batch(LP(np.ones((100_000, 80)), A_eq=np.ones((40, 80)), b_eq=np.ones(40)))
    assert driver.largest_request == 2**30
    assert b"no room on the GPU" in driver.failure


def test_a_nonzero_in_only_the_last_member_is_found(driver):
    n, count = 40, 200
    A = np.tile(np.eye(n), (count, 1, 1))
    A[-1, 0, 1] = 0.5
    x = NATIVE.solve_batch(LP(-np.ones(n), A_ub=A, b_ub=np.ones(n))).x
    expected = np.ones((count, n))
    expected[-1, 0] = 0.5
    np.testing.assert_allclose(x, expected, atol=1e-12)


@pytest.mark.parametrize("indexed", [False, True])
def test_sparse_solutions_and_gradients(driver, indexed):
    lps = grid_paths(np.random.default_rng(0).uniform(1, 2, (40, 2 * 8 * 7)), side=8)
    given = lps.replace(A_eq=SparseMatrix.of(sparse.coo_array(lps.A_eq))) if indexed else lps
    solutions = NATIVE.solve_batch(given)
    for member in (0, 39):
        checks.assert_matches_highs(lps[member], solutions[member])

    def total(c):
        return jaxipm.solve_batch(given.replace(c=c), engine="native", smoothing=0.1).x[:, 3].sum()

    direction = np.random.default_rng(1).normal(size=lps.c.shape)
    difference = (total(lps.c + 1e-6 * direction) - total(lps.c - 1e-6 * direction)) / 2e-6
    assert np.vdot(jax.grad(total)(lps.c), direction) == pytest.approx(float(difference), rel=1e-5)


def test_an_error_of_the_driver_is_named(driver):
    driver.fails_launches = 1
    with pytest.raises(MemoryError):  # the only failure that the CPU's interface can pass on
        NATIVE.solve_batch(MIXED)
    assert driver.failure == b"cuLaunchKernel failed: unspecified launch failure"


def test_each_kind_of_gpu_needs_its_own_kernels():
    native_library()
    with standing_in(compiler()) as (launcher, driver), on_cpu():
        driver.capability = 90
        with pytest.raises(MemoryError):
            NATIVE.solve_batch(MIXED)
        assert driver.failure == b"no kernel was compiled for this GPU"
        give_kernels(launcher, 90)
        checks.assert_verdicts(CASES, NATIVE.solve_batch(MIXED))


def test_an_absent_driver_is_named(driver, tmp_path):
    with pytest.raises(Unavailable, match=r"driver does not load: .*libcuda\.so\.1"):
        Launcher(str(tmp_path / "libcuda.so.1"))


def lowered(engine):
    def loss(c):
        return jaxipm.solve_batch(MIXED.replace(c=c), engine=engine, smoothing=0.1).x.sum()

    return jax.jit(jax.grad(loss)).trace(MIXED.c).lower(lowering_platforms=("cuda",)).as_text()


def test_on_a_gpu_it_runs_only_by_name(monkeypatch):
    target = native_library().target
    monkeypatch.setattr(engines, "gpu_obstacle", lambda: None)
    assert not engines.is_native(Options(), "cuda", True)
    assert lowered("native").count(f"custom_call @{target}") == 2  # the solve and its derivative


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_with_no_gpu_it_says_so():
    with pytest.raises(Unavailable, match="JAX has no NVIDIA GPU"):
        lowered("native")


@pytest.fixture
def nvidia():
    try:
        return nvrtc.compiler(13)
    except Unavailable as error:
        pytest.skip(str(error))


@pytest.mark.parametrize("capability", [75, 90])
@pytest.mark.slow_if(capability=[90])
def test_every_kernel_compiles(nvidia, capability, request, monkeypatch):
    """The cache is keyed by the sources, so it spares only a second run of the same ones."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(request.config.cache.mkdir("nvrtc")))
    for kernel, image in nvrtc.images(nvidia, capability).items():
        assert image.startswith(b"\x7fELF")
        assert f"\0{kernel}\0".encode() in image


@pytest.fixture
def smallest(nvidia, tmp_path, monkeypatch):
    """Compiles only the smallest kernel, into an empty cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(nvrtc, "KERNELS", ("mark_nonzeros",))
    return lambda capability: nvrtc.images(nvidia, capability)["mark_nonzeros"]


def test_the_cache_serves_a_whole_file_and_no_other(smallest, tmp_path, monkeypatch):
    image = smallest(75)
    (stored,) = (tmp_path / "jaxipm").iterdir()
    stored.write_bytes(stored.read_bytes()[:-1])
    assert len(smallest(75)) == len(image)
    assert smallest(80) != image
    monkeypatch.setattr(nvrtc, "_compile", lambda *_: pytest.fail("it compiled again"))
    assert len(smallest(75)) == len(image)


def test_a_cache_that_cannot_be_written_is_no_obstacle(smallest, tmp_path):
    (tmp_path / "jaxipm").touch()
    assert smallest(75).startswith(b"\x7fELF")


def test_a_newer_gpu_gets_ptx_and_too_old_a_one_an_error(smallest):
    assert b".entry mark_nonzeros" in smallest(990)
    with pytest.raises(Unavailable, match=r"compute capability 2\.0"):
        smallest(20)
