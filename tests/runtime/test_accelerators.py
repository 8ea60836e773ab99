"""What the JAX engine would do on a GPU: its memory, its waits for the host, and its retries."""

import math
import re

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from jaxipm import LP, Status
from jaxipm._src.ipm.attempts.base import Request, unsolved
from jaxipm._src.ipm.attempts.plan import Options, plan
from jaxipm._src.ipm.control import largest
from jaxipm._src.runtime import blocks
from jaxipm._src.runtime.chunks import run_wanted
from jaxipm._src.runtime.devices import block_shape
from jaxipm._src.runtime.placement import Placement
from tests import checks
from tests.problems import mixed_cases, stack

MOST_BYTES = 2**31


def outline(count, m, n):
    """The arrays of a batch of inequalities, with no memory behind them."""
    shapes = (count, n), (count, m, n), (count, m)
    return [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]


def largest_array(function, arrays):
    program = jax.jit(function).trace(*arrays).lower(lowering_platforms=("cuda",)).as_text()
    types = set(re.findall(r"tensor<((?:\d+x)+)u?[fi](\d+)>", program))
    return max(math.prod(map(int, dims[:-1].split("x"))) * int(bits) / 8 for dims, bits in types)


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ((2000, 1000, 10), {"method": "mehrotra"}),
        ((2000, 1000, 10), {"method": "mehrotra", "linear_solver": "partitioned"}),
        ((8000, 10, 1000), {"method": "mehrotra", "linear_solver": "stable"}),
        ((20_000, 10, 1000), {}),
        ((20_000, 300, 10), {"trace": True}),
    ],
    ids=str,
)
def test_no_array_of_a_solve_exceeds_2_gb(sizes, options):
    def solve(c, A, b):
        return jaxipm.solve_batch(LP(c, A_ub=A, b_ub=b), engine="jax", **options)

    assert largest_array(solve, outline(*sizes)) <= MOST_BYTES


def test_nor_one_of_a_smoothed_gradient():
    def loss(c, A, b):
        return jaxipm.solve_batch(LP(c, A_ub=A, b_ub=b), smoothing=0.1, engine="jax").x.sum()

    assert largest_array(jax.grad(loss), outline(16_000, 500, 10)) <= MOST_BYTES


def stages_for(m, n):
    request = Request(LP(np.ones(n), A_eq=np.ones((m, n)), b_eq=np.ones(m)), 1e-8, 300)
    return request, plan(Options(), request, batched=True)


def loops(jaxpr):
    """The outermost loops whose length is not known, each with its body."""
    for equation in jaxpr.eqns:
        if equation.primitive.name == "while":
            yield equation.params["body_jaxpr"].jaxpr
        else:
            for inner in jax.extend.core.jaxprs_in_params(equation.params):
                yield from loops(inner)


@pytest.mark.parametrize(("attempt", "inner_loops"), [(0, 0), (1, 0), (2, 1)])
def test_the_only_loop_of_unknown_length_in_an_iteration_is_the_judges(attempt, inner_loops):
    request, stages = stages_for(300, 310)  # large enough for correctors
    stage = stages[attempt].on_accelerator()
    traced = jax.make_jaxpr(stage.run)(request, unsolved(request.lp, None))
    iteration = max(loops(traced.jaxpr), key=lambda body: len(body.outvars))
    assert len([*loops(iteration)]) == inner_loops


def test_the_attempt_with_counted_loops_gives_verdicts():
    cases = mixed_cases(0, 12, 6, 14, 30)
    lps = stack([case.lp for case in cases])
    request, axes = Request(lps, 1e-8, 300), Request(lps.in_axes, None, None)
    stage = plan(Options(), request, batched=True)[2]
    blanks = jax.tree.map(lambda leaf: blocks.repeated(leaf, 12), unsolved(lps, None, np))
    solutions = jax.jit(lambda r, s: run_wanted(stage, "cuda", r, axes, s))(request, blanks)
    for case, solution in zip(cases, solutions, strict=True):
        if case.status == Status.OPTIMAL or solution.status != Status.NUMERICAL_ERROR:
            checks.assert_verdict(case.lp, solution, case.status, case.objective)


def test_one_member_that_needs_a_second_attempt_gets_a_small_block():
    request, (first, second, *_) = stages_for(10, 20)
    assert block_shape(first, request, "cuda", 30_000, 0)[1] >= 30_000
    assert block_shape(second, request, "cuda", 1, 0)[1] <= 256


def test_and_a_small_chunk_in_a_trace():
    _, (_, second, *_) = stages_for(10, 20)
    lps = LP(np.ones((16_000, 20)), A_eq=np.ones((10, 20)), b_eq=np.ones(10))
    request, axes = Request(lps, 1e-8, 300), Request(lps.in_axes, None, None)
    blanks = jax.tree.map(lambda leaf: blocks.repeated(leaf, 16_000), unsolved(lps, None, np))
    traced = jax.make_jaxpr(lambda r, s: run_wanted(second, "cuda", r, axes, s))(request, blanks)
    [over_chunks] = loops(traced.jaxpr)
    iteration = max(loops(over_chunks), key=lambda body: len(body.outvars))
    assert max(x.aval.shape[0] for x in iteration.outvars if x.aval.shape) <= 1000


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_largest_magnitude_keeps_a_nan_whose_sign_abs_leaves(dtype, monkeypatch):
    monkeypatch.setattr(jnp, "abs", lambda x: jnp.where(x < 0, -x, x))
    assert np.isnan(largest(np.array([1, np.copysign(np.nan, -1), -3], dtype)))
    assert largest(np.array([1, -0.0, -3], dtype)) == 3


def test_work_on_the_cpu_is_on_the_host_beside_a_gpu(monkeypatch):
    cpus = jax.local_devices(backend="cpu")
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: cpus if backend else ["a GPU"])
    assert Placement.of([jax.device_put(np.ones((4, 2)), cpus[0])], [True]).on_host
