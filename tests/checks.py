"""Verifiers of a solver's claims, and a HiGHS reference. They share no code with the solver."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from jaxipm import Status


class Dense(NamedTuple):
    """One LP in full: `low ≤ [x; A x] ≤ high`, with the equality rows first in `A`."""

    c: np.ndarray
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray
    offset: float
    sense: float  # -1 when maximising
    m_eq: int

    @property
    def G(self):
        """The matrix that `low` and `high` bound."""
        return np.vstack([np.eye(len(self.c)), self.A])


def dense(lp):
    """Write out every array of one LP in float64, with infinities for absent bounds."""
    n = lp.c.shape[0]
    A_eq, A_ub = (np.zeros((0, n)) if A is None else np.asarray(A) for A in (lp.A_eq, lp.A_ub))

    def side(value, size, absent):
        value = np.broadcast_to(np.asarray(absent if value is None else value, float), size)
        return np.where(np.sign(absent) * value >= 1e20, absent, value)

    b_eq = np.broadcast_to(np.asarray(0 if lp.b_eq is None else lp.b_eq, float), len(A_eq))
    return Dense(
        c=np.asarray(lp.c, float),
        A=np.vstack([A_eq, A_ub]).astype(float),
        low=np.r_[side(lp.lower, n, -np.inf), b_eq, side(lp.b_lb, len(A_ub), -np.inf)],
        high=np.r_[side(lp.upper, n, np.inf), b_eq, side(lp.b_ub, len(A_ub), np.inf)],
        offset=float(lp.offset),
        sense=-1.0 if lp.maximize else 1.0,
        m_eq=len(A_eq),
    )


class Reference(NamedTuple):
    status: Status
    objective: float | None
    x: np.ndarray | None


def highs(lp):
    """What the HiGHS simplex method says about one LP."""
    p = dense(lp)
    n = len(p.c)
    low, high = p.low[n:], p.high[n:]
    equal = low == high
    above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal

    def run(c):
        return linprog(
            c,
            A_ub=np.vstack([p.A[above], -p.A[below]]),
            b_ub=np.r_[high[above], -low[below]],
            A_eq=p.A[equal],
            b_eq=low[equal],
            bounds=np.c_[p.low[:n], p.high[:n]],
            method="highs-ds",
            options={"presolve": False},  # its presolve calls some unbounded problems infeasible
        )

    result = run(p.sense * p.c)
    if result.status == 0:
        return Reference(Status.OPTIMAL, p.sense * result.fun + p.offset, result.x)
    if run(np.zeros(n)).status == 2:
        return Reference(Status.INFEASIBLE, None, None)
    assert result.status == 3, f"HiGHS reached no verdict: {result.message}"
    return Reference(Status.UNBOUNDED, None, None)


def assert_status(solution, expected):
    found = Status(int(solution.status))
    assert found == expected, f"the status is {found.name}, not {Status(expected).name}"


def assert_feasible(lp, x, tol=1e-7):
    """Each row and bound holds, relative to the size of its own terms."""
    p, x = dense(lp), np.asarray(x, float)
    values = np.r_[x, p.A @ x]
    sizes = 1 + np.r_[np.abs(x), np.abs(p.A) @ np.abs(x)]
    worst = (np.maximum(p.low - values, values - p.high) / sizes).max()
    assert worst <= tol, f"a row or bound is violated by {worst:.1e}"


def assert_optimal(lp, solution, tol=1e-7):
    """The point is feasible, and the duals prove that no other is better."""
    assert_status(solution, Status.OPTIMAL)
    p, x = dense(lp), np.asarray(solution.x, float)
    assert_feasible(lp, x, tol)
    w, terms = _usable_multipliers(p, solution, p.sense)
    residual, sizes = _combination(p, w)
    worst = (np.abs(p.sense * p.c - residual) / (1 + np.abs(p.c) + sizes)).max()
    assert worst <= tol, f"the duals miss the costs by {worst:.1e}"
    value = p.c @ x
    rounding = 1e-6 * tol * (np.abs(terms).sum() + np.abs(p.c) @ np.abs(x))
    allowed = tol * (1 + max(abs(value), abs(value + p.offset))) + rounding
    gap = abs(p.sense * value - terms.sum())
    assert gap <= allowed, f"the duality gap is {gap:.1e}"
    assert abs(float(solution.objective) - p.offset - value) <= allowed, "objective is not c·x"


def assert_farkas(lp, solution, tol=1e-7):
    """The duals combine the rows and bounds into `0 ≥ a positive number`."""
    assert_status(solution, Status.INFEASIBLE)
    p = dense(lp)
    assert float(solution.objective) == p.sense * np.inf
    assert np.isfinite(solution.x).all()
    largest = np.abs(np.r_[solution.z, solution.y_eq, solution.y_ub]).max()
    if (p.low > p.high).any() and largest == 0:
        return
    assert abs(largest - 1) <= tol, f"the largest entry of the certificate is {largest}"
    w, terms = _usable_multipliers(p, solution, 1.0)
    residual, sizes = _combination(p, w)
    worst = (np.abs(residual) / (1 + sizes)).max()
    assert worst <= tol, f"the combination misses zero by {worst:.1e}"
    assert terms.sum() > 1e-14 * np.abs(terms).sum(), "the combined side is not positive"


def assert_ray(lp, solution, tol=1e-7):
    """`x` is a direction that improves the objective, and that no row or bound stops."""
    assert_status(solution, Status.UNBOUNDED)
    p, ray = dense(lp), np.asarray(solution.x, float)
    assert float(solution.objective) == -p.sense * np.inf
    assert p.sense * p.c @ ray < -1e-14 * (np.abs(p.c) @ np.abs(ray)), "the ray does not improve"
    rates = p.G @ (ray / np.abs(ray).max())
    blocked = np.where(rates > 0, np.isfinite(p.high), np.isfinite(p.low))
    assert (np.abs(rates) <= tol * np.abs(p.G).max(axis=1))[blocked].all(), "the ray is blocked"


def assert_vertex(lp, x, tol=1e-9):
    """The rows and bounds that are active at `x` pin it down as far as all of them could."""
    p, x = dense(lp), np.asarray(x, float)
    G = p.G
    distance = np.minimum(np.abs(G @ x - p.low), np.abs(G @ x - p.high))
    active = distance <= tol * (1 + np.abs(G) @ np.abs(x))
    rank, full = (np.linalg.matrix_rank(G[rows]) for rows in (active, np.isfinite(distance)))
    assert rank == full, f"x lies inside a face of dimension {full - rank}"


def assert_verdict(lp, solution, status, objective=None, tol=1e-7):
    """The solution has this status and objective, and carries the proof."""
    proofs = {
        Status.OPTIMAL: assert_optimal,
        Status.INFEASIBLE: assert_farkas,
        Status.UNBOUNDED: assert_ray,
    }
    proofs[status](lp, solution, tol)
    if objective is not None:
        error = abs(float(solution.objective) - objective) / (1 + abs(objective))
        assert error <= tol, f"the objective is {solution.objective}, not {objective}"


def assert_matches_highs(lp, solution, tol=1e-7):
    """The solution has HiGHS's status and objective, and carries the proof."""
    reference = highs(lp)
    assert_verdict(lp, solution, reference.status, reference.objective, tol)


def _usable_multipliers(p, solution, sense):
    """`[z; y]` less the entries that lean on an absent side, and each one times its side."""
    w = sense * np.r_[solution.z, solution.y_eq, solution.y_ub].astype(float)
    assert np.isfinite(w).all(), "a dual is not finite"
    side = np.where(w > 0, p.low, p.high)
    w = np.where(np.isfinite(side), w, 0.0)
    return w, w * np.where(np.isfinite(side), side, 0.0)


def _combination(p, w):
    """`z + Aᵀ y`, and the size of its terms."""
    z, y = np.split(w, [len(p.c)])
    return z + y @ p.A, np.abs(z) + np.abs(y) @ np.abs(p.A)
