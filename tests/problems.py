"""Test problems with known answers: planted at random, disguised, or read from `data/`.

Every LP made here has all of its fields, so those of one shape and sense can be stacked.
"""

import json
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxipm import LP, Status
from tests.checks import Dense, dense

VERDICTS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
SHARED = Path(__file__).resolve().parents[2] / "shared"
HARD_LPS = Path(__file__).parent / "data" / "hard_lps"
HARD_NAMES = sorted(path.stem for path in HARD_LPS.glob("*.json"))


class Case(NamedTuple):
    lp: LP
    status: Status
    objective: float | None


def random_case(
    rng,
    m_eq,
    m_ub,
    n,
    status=Status.OPTIMAL,
    *,
    degenerate=False,
    rank_deficient=False,
    density=1.0,
    maximize=False,
):
    """A mix of free, one-sided, ranged and fixed rows and variables, with a planted verdict.

    All data is in short binary fractions, so the planted answer is exact in float64.
    """

    def draw(*shape):
        if degenerate:
            return rng.integers(-3, 4, shape).astype(float)
        return np.round(64 * rng.normal(size=shape)) / 64

    m = m_eq + m_ub
    A = draw(m, n) * (rng.random((m, n)) < density)
    is_equality = np.r_[np.zeros(n, bool), np.arange(m) < m_eq]
    if rank_deficient:
        _make_dependent(rng, A.T)
    if status == Status.UNBOUNDED:
        ray, pivot = draw(n) * (rng.random(n) < 0.5), rng.integers(n)
        ray[pivot] = 1.0
        A[:, pivot] -= (A @ ray) * (is_equality[n:] | (rng.random(m) < 0.3))
    if rank_deficient:
        _make_dependent(rng, A[:m_eq])
        _make_dependent(rng, A[m_eq:])

    # Multipliers of [x; A x]. A vertex has n active constraints, and a degenerate one has more.
    priority = np.argsort(np.argsort(rng.random(n + m) - is_equality))
    active = is_equality | (priority < n + degenerate * rng.integers(m + 1))
    signs = rng.choice([-1.0, 1.0], n + m)
    w = active * signs * (0.25 + np.abs(draw(n + m)))
    if degenerate:
        w *= rng.random(n + m) < 0.7
    c = w[:n] + w[n:] @ A

    if status == Status.INFEASIBLE:
        row = rng.integers(m)
        w[n + row] = signs[n + row]
        # Columns that the certificate does not need are left free to be of any kind.
        A[row] -= w[n + row] * (w[n:] @ A) * (rng.random(n) < 0.5)
        w[:n] = -w[n:] @ A
        active, signs = active | (w != 0), np.where(w != 0, np.sign(w), signs)

    x = draw(n)
    values = np.r_[x, A @ x]

    def room():
        return np.where(rng.random(n + m) < 0.5, np.inf, 0.25 + np.abs(draw(n + m)))

    fixed = is_equality | (active & (rng.random(n + m) < 0.15))
    low = values - np.where(fixed | (active & (signs > 0)), 0.0, room())
    high = values + np.where(fixed | (active & (signs < 0)), 0.0, room())

    if status == Status.INFEASIBLE:
        low[n + row] += w[n + row]
        high[n + row] += w[n + row]
    if status == Status.UNBOUNDED:
        rates = np.r_[ray, A @ ray]
        low[rates < 0], high[rates > 0] = -np.inf, np.inf
        c[pivot] -= c @ ray + 1

    sense, offset = -1.0 if maximize else 1.0, float(draw())
    lp = _as_lp(Dense(sense * c, A, low, high, offset, sense, m_eq))
    return Case(lp, status, sense * c @ x + offset if status == Status.OPTIMAL else None)


def mixed_cases(seed, count, m_eq, m_ub, n, *, maximize=False):
    """Cases of one shape, in every combination of verdict, degeneracy, rank and density."""
    rng = np.random.default_rng(seed)
    return [
        random_case(
            rng,
            m_eq,
            m_ub,
            n,
            (Status.OPTIMAL, *VERDICTS)[index % 4],
            degenerate=rng.random() < 0.5,
            rank_deficient=rng.random() < 0.5,
            density=rng.choice([0.2, 0.5, 1.0]),
            maximize=maximize,
        )
        for index in range(count)
    ]


def stack(lps):
    """One batch from LPs of the same shape."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *lps)


def permuted(rng, lp):
    """The same problem with its rows and columns in another order."""
    p = dense(lp)
    m, n = p.A.shape
    rows = np.r_[rng.permutation(p.m_eq), p.m_eq + rng.permutation(m - p.m_eq)]
    return _as_lp(_select(p, rows, rng.permutation(n), p.m_eq))


def duplicated(rng, lp, m_eq, m_ub, n):
    """An equivalent problem grown to this shape by repeating rows and splitting variables."""
    p = dense(lp)

    def repeat(old, new):
        return np.r_[np.arange(old), rng.choice(old, new - old)].astype(int)

    rows = np.r_[repeat(p.m_eq, m_eq), p.m_eq + repeat(len(p.A) - p.m_eq, m_ub)]
    columns = repeat(len(p.c), n)
    grown = _select(p, rows, columns, m_eq)
    shares = np.r_[np.bincount(columns)[columns], np.ones(len(rows))]
    return _as_lp(grown._replace(low=grown.low / shares, high=grown.high / shares))


def rescaled(rng, lp, decades=3):
    """The same problem in other units, with some rows and variables negated."""
    p = dense(lp)
    n, size = len(p.c), len(p.low)
    units = rng.choice([-1, 1], size) * 10 ** rng.uniform(-decades, decades, size)
    low, high = np.sort([p.low * units, p.high * units], axis=0)
    A = units[n:, None] * p.A / units[:n]
    return _as_lp(p._replace(c=p.c / units[:n], A=A, low=low, high=high))


def shape_of(lp):
    """`(m_eq, m_ub, n)` of one LP."""
    return tuple(0 if array is None else len(array) for array in (lp.A_eq, lp.A_ub, lp.c))


def fits(lp, shape):
    return np.less_equal(shape_of(lp), shape).all()


def in_dtype(lp, dtype):
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype), lp)


def padded(lp, m_eq, m_ub, n):
    """The same problem grown to this shape with zero rows, and variables fixed at zero."""
    p = dense(lp)
    rows = np.r_[np.arange(p.m_eq), m_eq + np.arange(len(p.A) - p.m_eq)]
    columns = np.arange(len(p.c))
    c, A = np.zeros(n), np.zeros((m_eq + m_ub, n))
    c[columns], A[np.ix_(rows, columns)] = p.c, p.A
    high = np.r_[np.zeros(n + m_eq), np.full(m_ub, np.inf)]
    low = 0.0 - high
    low[np.r_[columns, n + rows]], high[np.r_[columns, n + rows]] = p.low, p.high
    return _as_lp(p._replace(c=c, A=A, low=low, high=high, m_eq=m_eq))


def assignment(costs):
    """Assignment problems for costs of shape `(batch, k, k)`."""
    k = costs.shape[-1]
    A = np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))])
    return LP(costs.reshape(-1, k * k), A_eq=A, b_eq=np.ones(2 * k))


def grid_paths(costs, side=5):
    """Shortest paths across a square grid, with a row for every node, so one is redundant."""
    nodes = np.arange(side**2).reshape(side, side)
    tails = np.r_[nodes[:, :-1].ravel(), nodes[:-1].ravel()]
    heads = np.r_[nodes[:, 1:].ravel(), nodes[1:].ravel()]
    unit = np.eye(side**2)
    return LP(costs, A_eq=unit[:, tails] - unit[:, heads], b_eq=unit[0] - unit[-1])


def hard_case(name):
    """One of `HARD_NAMES`, with only the fields that its file has."""
    data = json.loads((HARD_LPS / f"{name}.json").read_text())
    arrays = {
        field: np.array(data[field], float)
        for field in ("c", "A_eq", "b_eq", "A_ub", "b_ub")
        if data[field] is not None
    }
    lp = LP(**arrays, lower=data["lower"], upper=data["upper"])
    # UNBOUNDED promises a feasible point, so "infeasible_or_unbounded" can only be INFEASIBLE.
    return Case(lp, Status[data["status"].partition("_")[0].upper()], data["objective"])


def _make_dependent(rng, rows):
    """Overwrite a third of the rows with combinations of one or two of the others."""
    order = rng.permutation(len(rows))
    targets, sources = np.split(order, [(len(rows) + 1) // 3])
    for target in targets:
        weights = np.array([rng.choice([-2, -1, 1, 2]), rng.integers(-1, 2)])
        rows[target] = weights @ rows[rng.choice(sources, 2)]


def _select(p, rows, columns, m_eq):
    both = np.r_[columns, len(p.c) + rows]
    A = p.A[np.ix_(rows, columns)]
    return p._replace(c=p.c[columns], A=A, low=p.low[both], high=p.high[both], m_eq=m_eq)


def _as_lp(p):
    n = len(p.c)
    return LP(
        p.c,
        A_eq=p.A[: p.m_eq],
        b_eq=p.low[n : n + p.m_eq],
        A_ub=p.A[p.m_eq :],
        b_lb=p.low[n + p.m_eq :],
        b_ub=p.high[n + p.m_eq :],
        lower=p.low[:n],
        upper=p.high[:n],
        offset=p.offset,
        maximize=p.sense < 0,
    )
