"""Small LPs with every kind of row and bound, and finite differences to compare with."""

import jax
import numpy as np

from jaxipm import LP

OUTPUTS = ("x", "objective", "y_eq", "y_ub", "z")


def outputs(solution):
    return {name: getattr(solution, name) for name in OUTPUTS}


def general_lp(seed, equalities=2, inequalities=3, n=7, maximize=False):
    """A generic LP with an interior and an optimum. It has free, one-sided and boxed variables."""
    random = np.random.default_rng(seed)
    x = random.normal(size=n)
    A_eq, A_ub = random.normal(size=(equalities, n)), random.normal(size=(inequalities, n))

    def around(values):
        return [values + sign * random.uniform(0.2, 1, len(values)) for sign in (-1, 1)]

    (lower, upper), (b_lb, b_ub) = around(x), around(A_ub @ x)
    lower[:2], upper[0], upper[2], b_lb[0] = -np.inf, np.inf, np.inf, -np.inf
    c = random.normal(size=n)
    rows = {"A_eq": A_eq, "b_eq": A_eq @ x, "A_ub": A_ub, "b_lb": b_lb, "b_ub": b_ub}
    return LP(c, **rows, lower=lower, upper=upper, offset=0.5, maximize=maximize)


def transport_rows(side):
    """The row sums and column sums of a square plan."""
    return np.vstack([np.kron(np.eye(side), np.ones(side)), np.kron(np.ones(side), np.eye(side))])


def random_like(tree, seed):
    random = np.random.default_rng(seed)
    return jax.tree.map(lambda leaf: random.normal(size=np.shape(leaf)), tree)


def central_difference(function, point, direction, step=1e-6):
    def at(distance):
        return function(jax.tree.map(lambda p, d: p + distance * d, point, direction))

    return jax.tree.map(lambda a, b: (np.asarray(a) - b) / (2 * step), at(step), at(-step))


def inner(a, b):
    return sum(np.vdot(p, q) for p, q in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True))


def assert_close(actual, expected, tolerance=1e-5):
    """Each leaf is finite, and agrees to `tolerance` of its largest entry, or of 1."""
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    for a, b in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        assert np.shape(a) == np.shape(b)
        assert np.isfinite(a).all()
        limit = tolerance * np.max(np.abs(b), initial=1)
        np.testing.assert_allclose(a, b, rtol=0, atol=limit)
