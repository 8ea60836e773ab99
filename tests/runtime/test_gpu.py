"""Everything lowers for CUDA, which needs no GPU. The tests marked `gpu` run where there is one."""

import re

import jax
import jax.export
import numpy as np
import pytest

import jaxipm
from jaxipm._src.ipm.attempts.plan import plan
from jaxipm._src.names import LINEAR_SOLVERS, METHODS
from jaxipm._src.options import Options, Request
from jaxipm._src.runtime.chunks import most_members
from tests import checks
from tests.problems import mixed_cases, stack

CASES = mixed_cases(0, 12, 6, 14, 30)
LPS = stack([case.lp for case in CASES])
OPTIONS = [
    *({"method": name} for name in METHODS),
    *({"method": "mehrotra", "linear_solver": name} for name in LINEAR_SOLVERS if name != "auto"),
]


def assert_lowers_for_cuda(function):
    program = jax.export.export(jax.jit(function), platforms=["cuda"])(LPS).mlir_module()
    targets = set(re.findall(r"custom_call @([\w.]+)", program))
    assert not [name for name in targets if "callback" in name or "lapack" in name]
    products = re.findall(r"stablehlo\.dot_general.*", program)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "-".join(options.values()))
def test_a_solve_lowers_for_cuda(options):
    assert_lowers_for_cuda(lambda lps: jaxipm.solve_batch(lps, **options).x)


@pytest.mark.parametrize("options", [{"vertex": True}, {"smoothing": 0.1}], ids=str)
def test_a_gradient_lowers_for_cuda(options):
    assert_lowers_for_cuda(jax.grad(lambda lps: jaxipm.solve_batch(lps, **options).x.sum()))


def test_a_gpu_gets_far_larger_chunks_than_a_cpu():
    first = plan(Options(), Request(LPS, 1e-8, 300), batched=True)[0]
    assert most_members(first, LPS, "cuda") > 100 * most_members(first, LPS, "cpu")


@pytest.fixture
def gpu():
    if jax.default_backend() != "gpu":
        pytest.skip("there is no GPU")


@pytest.mark.gpu
@pytest.mark.parametrize("solve", [jaxipm.solve_batch, jax.jit(jaxipm.solve_batch)])
def test_verdicts_on_a_gpu(gpu, solve):
    solutions = solve(LPS)
    assert {device.platform for device in solutions.x.devices()} == {"gpu"}
    for case, solution in zip(CASES, solutions, strict=True):
        checks.assert_verdict(case.lp, solution, case.status, case.objective)


@pytest.mark.gpu
def test_planted_optima_on_a_gpu(gpu):
    lps, optimum = jaxipm.random_lp(jax.random.key(0), 32, 64, batch=10_000)
    solutions = jaxipm.solve_batch(lps)
    assert solutions.success.all()
    np.testing.assert_allclose(solutions.x, optimum.x, atol=1e-9 * float(optimum.x.max()))
