"""`stack` beside SciPy, which solves each member alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

from jaxipm import LP, SparseMatrix, Status, solve, solve_batch, stack


def member(seed, n, m_eq, m_ub, sparse=False, **fields):
    """An LP with a point inside the unit box, and SciPy's answer to it."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m_eq + m_ub, n)) * (rng.random((m_eq + m_ub, n)) < 0.8)
    c, b = rng.uniform(0.1, 1, n), A @ rng.uniform(0.2, 0.8, n)
    rows = {"A_eq": A[:m_eq], "b_eq": b[:m_eq]} if m_eq else {}
    rows |= {"A_ub": A[m_eq:], "b_ub": b[m_eq:] + 0.1} if m_ub else {}
    expected = linprog(c, **rows, bounds=(fields.get("lower", 0), fields.get("upper")))
    if sparse:
        rows |= {name: SparseMatrix.of(A) for name, A in rows.items() if name.startswith("A")}
    return LP(c, **rows, **fields), expected


def ragged(sparse=False):
    return zip(
        member(0, 3, 1, 0, sparse),
        member(1, 7, 2, 3, offset=2.0, upper=1.0),
        member(2, 5, 0, 4, sparse, lower=-1.0),
        member(3, 2, 0, 0),
        strict=True,
    )


@pytest.mark.parametrize("sparse", [False, True])
def test_each_member_keeps_its_answer(sparse):
    lps, answers = ragged(sparse)
    batch = stack(lps)
    assert isinstance(batch.A_eq, SparseMatrix) == sparse
    for lp, found, expected in zip(lps, solve_batch(batch), answers, strict=True):
        assert found.objective == pytest.approx(expected.fun + lp.offset, abs=1e-8)
        for padded, own in ((found.x, expected.x), (found.y_ub, expected.ineqlin.marginals)):
            np.testing.assert_allclose(padded, np.pad(own, (0, len(padded) - len(own))), atol=1e-8)


def test_smoothed_points_do_not_move():
    lps, _ = ragged()
    for lp, found in zip(lps, solve_batch(stack(lps), smoothing=0.1), strict=True):
        np.testing.assert_allclose(found.x[: len(lp.c)], solve(lp, smoothing=0.1).x, atol=1e-7)


def test_free_variables_lower_sides_and_failures_survive():
    lps = [
        LP([-1.0], A_ub=[[1.0]], b_lb=-3, lower=None, maximize=True),
        LP([1.0, 1.0], A_ub=[[1.0, 2.0], [1.0, 0.0]], b_ub=-1, maximize=True),
        LP([1.0, 0.0, 0.0], maximize=True),
    ]
    found = solve_batch(stack(iter(lps)))
    assert found.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED]
    assert found.x[0].tolist() == [-3, 0, 0]


def test_one_matrix_stays_shared_and_float32_stays_float32():
    A, narrow = np.ones((1, 3)), np.ones((1, 2), np.float32)
    assert stack([LP(c, A_eq=A, b_eq=1) for c in np.eye(3)]).A_eq is A
    batch = stack([LP(narrow[0], A_eq=narrow, b_eq=narrow[:, 0]), LP(narrow[0, :1])])
    assert {batch.c.dtype, batch.A_eq.dtype, batch.b_eq.dtype} == {np.dtype(np.float32)}


def test_repeated_entries_add_up():
    twice = SparseMatrix([1.0, 1.0], [0, 0], [0, 0], (1, 1))
    lps = [LP([1.0], A_eq=twice, b_eq=6), LP([1.0, 1.0], A_eq=[[0, 4]], b_eq=2)]
    np.testing.assert_allclose(solve_batch(stack(lps)).objective, [3, 0.5])


@pytest.mark.parametrize("sparse", [False, True])
def test_gradients_reach_the_members(sparse, x64):
    """The optima are `6 / a` and `2 / a`."""

    def total(a):
        first = SparseMatrix(a[None], [0], [0], (1, 1)) if sparse else a[None, None]
        second = jnp.array([[a, 0.5]])
        lps = [LP([1.0], A_eq=first, b_eq=6), LP([1.0, 9.0], A_eq=second, b_eq=2)]
        return solve_batch(stack(lps)).objective.sum()

    assert jax.jit(jax.grad(total))(2.0) == pytest.approx(-2.0)


@pytest.mark.parametrize(
    ("lps", "error", "words"),
    [
        ([], ValueError, "at least one"),
        ([LP([1]), LP([1], maximize=True)], ValueError, "0 and 1 differ in maximize"),
        ([LP([1]), LP([[1], [2]])], ValueError, "member 1 is a batch"),
        ([LP([1]), {"c": [1]}], TypeError, "member 1 is a .*dict"),
        (LP([1]), TypeError, "a list of LPs"),
    ],
)
def test_bad_lists_are_refused(lps, error, words):
    with pytest.raises(error, match=words):
        stack(lps)
