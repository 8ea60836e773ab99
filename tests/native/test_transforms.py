"""Under every transform the native engine gives HiGHS's answers, and no solver is compiled."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from tests import checks
from tests.compiling import nothing_compiles
from tests.native.support import around_a_point, banded, full, with_indices

LPS = full(6, 2, 4, 7, shared=True)
LP, COSTS = LPS[0], LPS.c[0] + 0.05 * LPS.c
solve = functools.partial(jaxipm.solve, engine="native")


@functools.cache
def optima():
    references = [checks.highs(LP.replace(c=c)) for c in COSTS]
    return np.array([each.objective for each in references]), np.array([r.x for r in references])


def objective(c, **options):
    # JAX remembers the type that it gave a NumPy array, even after `jax_enable_x64` has changed.
    return solve(jax.tree.map(np.copy, LP).replace(c=c), **options).objective


def total(costs):
    return jax.vmap(objective)(costs).sum()


def in_a_while_loop(costs):
    def step(state):
        index, found = state
        return index + 1, found.at[index].set(objective(costs[index]))

    return jax.lax.while_loop(lambda state: state[0] < len(costs), step, (0, costs[:, 0]))[1]


TRANSFORMS = {
    "jit": lambda costs: jnp.stack([jax.jit(objective)(c) for c in costs]),
    "vmap": jax.vmap(objective),
    "vmap of the last axis": lambda costs: jax.vmap(objective, 1)(costs.T),
    "jit of vmap": jax.jit(jax.vmap(objective)),
    "vmap of jit": jax.vmap(jax.jit(objective)),
    "vmap of vmap": lambda costs: jax.vmap(jax.vmap(objective))(costs.reshape(2, 3, -1)).ravel(),
    "vmap of a batch": lambda costs: jax.jit(
        jax.vmap(lambda c: jaxipm.solve_batch(LP.replace(c=c), engine="native").objective)
    )(costs.reshape(2, 3, -1)).ravel(),
    "scan": lambda costs: jax.lax.map(objective, costs),
    "while": in_a_while_loop,
    "cond": jax.vmap(lambda c: jax.lax.cond(jnp.isfinite(c[0]), objective, jnp.sum, c)),
    "checkpoint": jax.jit(jax.vmap(jax.checkpoint(objective))),
    "traced options": lambda costs: jax.jit(jax.vmap(objective))(
        costs, tol=jnp.full(6, 1e-8), max_iter=jnp.full(6, 50)
    ),
}
DERIVATIVES = {
    "grad": jax.grad(total),
    "jit of grad": jax.jit(jax.grad(total)),
    "grad of jit": jax.grad(jax.jit(total)),
    "vmap of grad": jax.jit(jax.vmap(jax.grad(objective))),
    "jacfwd": jax.jit(jax.jacfwd(total)),
    "grad of scan": jax.jit(jax.grad(lambda costs: jax.lax.map(objective, costs).sum())),
    "grad of checkpoint": jax.jit(jax.grad(jax.checkpoint(total))),
}


@pytest.mark.parametrize("transformed", TRANSFORMS.values(), ids=TRANSFORMS)
def test_objectives(x64, transformed):
    found = transformed(jnp.asarray(COSTS))
    assert found.dtype == (np.float64 if x64 else np.float32)
    np.testing.assert_allclose(found, optima()[0], rtol=1e-10 if x64 else 1e-5)


@pytest.mark.parametrize("derivative", DERIVATIVES.values(), ids=DERIVATIVES)
def test_the_gradient_by_the_costs_is_the_optimum(x64, derivative):
    found = derivative(jnp.asarray(COSTS))
    np.testing.assert_allclose(found, optima()[1], atol=1e-9 if x64 else 1e-5)


def squares(lps, **options):
    return (jaxipm.solve_batch(lps, **options).x ** 2).sum()


PROGRAMS = {
    "solve": squares,
    "smoothing": functools.partial(squares, smoothing=0.1),
    "traced smoothing": lambda lps: squares(lps, smoothing=lps.c[0, 0] ** 2),
    "vertex": functools.partial(squares, vertex=True),
    "warm start": lambda lps: squares(lps, warm_start=jaxipm.solve_batch(lps)),
    "gradient": jax.grad(squares),
    "smoothed gradient": jax.grad(functools.partial(squares, smoothing=0.1)),
    "tangent": lambda lps: jax.jvp(squares, (lps,), (lps,)),
}


@pytest.mark.parametrize("given", [lambda lps: lps, with_indices], ids=["array", "indices"])
@pytest.mark.parametrize("program", PROGRAMS.values(), ids=PROGRAMS)
def test_a_program_holds_no_loop_and_no_factorisation(x64, program, given):
    lps = given(around_a_point(np.random.default_rng(0), 5, 4, banded(11, 23, 2)))
    text = jax.jit(program).lower(lps).as_text()
    targets = set(re.findall(r"custom_call @(\w+)", text))
    assert {target.partition("_")[0] for target in targets} == {"jaxipm"}
    assert not re.search(r"stablehlo\.(while|cholesky|triangular_solve)", text)
    if given is with_indices:
        assert not re.search(r"[<x](4|7|11)x23x", text), "a sparse matrix is made dense"


@pytest.mark.parametrize("options", [{}, {"smoothing": 0.1}, {"vertex": True}], ids=str)
def test_an_eager_call_compiles_nothing_for_a_new_shape(x64, options):
    lps = full(13, 3, 2, 19 + x64)
    with nothing_compiles():
        solutions = jaxipm.solve_batch(lps, **options)
        again = jaxipm.solve_batch(lps, warm_start=solutions, **options)
        alone = jaxipm.solve(lps[0], **options)
    assert not np.r_[solutions.status, again.status, alone.status].any()


def test_a_shared_matrix_reaches_the_kernel_once(x64):
    lps = full(64, 3, 5, 19, shared=True)
    text = jax.jit(jax.vmap(solve, (lps.in_axes,))).lower(lps).as_text()
    assert "tensor<64x19x" in text
    assert not re.search(r"tensor<64x[358]x19x", text)


def test_an_unsigned_limit_may_be_traced():
    lp = jaxipm.LP([1.0, 2.0], A_eq=[[1, 1]], b_eq=3)
    solution = jax.jit(lambda limit: jaxipm.solve(lp, max_iter=limit))(np.uint32(50))
    assert solution.objective == pytest.approx(3)


def test_a_map_over_no_matrices_of_a_batch():
    def solve_x(A):
        return jaxipm.solve_batch(jaxipm.LP(np.ones((3, 2)), A_eq=A, b_eq=1)).x

    assert jax.vmap(solve_x)(np.zeros((0, 1, 2))).shape == (0, 3, 2)
