"""Verifiers of a solver's claims, and a HiGHS reference. They share no code with the solver."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from jaxipm import Status

# The tolerances of docs/guide.md.
TOL = 1e-8
CERTIFICATE_TOL = 1e-11
# What is lost in a sum, beside its terms: once in the solver's check, and once again here.
ROUNDING = 2e-15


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

    m_eq, m_ub = len(A_eq), len(A_ub)

    def sides(bounds, of_rows, absent):
        values = np.full(n + m_eq + m_ub, absent)
        for part, given in ((values[:n], bounds), (values[n + m_eq :], of_rows)):
            part[:] = absent if given is None else given
        values[np.sign(absent) * values >= 1e20] = absent
        values[n : n + m_eq] = 0 if lp.b_eq is None else lp.b_eq
        return values

    return Dense(
        c=np.asarray(lp.c, float),
        A=np.vstack([A_eq, A_ub]).astype(float),
        low=sides(lp.lower, lp.b_lb, -np.inf),
        high=sides(lp.upper, lp.b_ub, np.inf),
        offset=float(lp.offset),
        sense=-1.0 if lp.maximize else 1.0,
        m_eq=m_eq,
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


def assert_feasible(lp, x, tol=TOL):
    """`x` is within its bounds, and each row holds, relative to the side that it misses."""
    p = dense(lp)
    _assert_feasible(p, _units(p), np.asarray(x, float), tol)


def _assert_feasible(p, units, x, tol):
    n = len(x)
    assert np.isfinite(x).all(), "x is not finite"
    assert ((p.low[:n] <= x) & (x <= p.high[:n])).all(), "a bound is violated"
    values = p.A @ x
    nearest = np.clip(values, p.low[n:], p.high[n:])
    misses = _beyond(values - nearest, ROUNDING * (np.abs(p.A) @ _credible(p, units, x)))
    worst = (misses / (units.rows + np.abs(nearest))).max(initial=0)
    assert worst <= tol, f"a row is violated by {worst:.1e}"


def assert_optimal(lp, solution, tol=TOL):
    """The point is feasible, and the duals prove that no other is better."""
    assert_status(solution, Status.OPTIMAL)
    p, x = dense(lp), np.asarray(solution.x, float)
    n, units, c = len(x), _units(p), p.sense * p.c
    _assert_feasible(p, units, x, tol)
    w, sides = _multipliers(p, solution, p.sense)
    z, y = w[:n], w[n:]

    reduced = c - y @ p.A
    noise = ROUNDING * (np.abs(c) + np.minimum(np.abs(y), 1e8 * units.y) @ np.abs(p.A))
    worst = (_beyond(reduced - z, noise) / (units.columns + np.abs(c) + np.abs(z))).max()
    assert worst <= tol, f"the duals miss the costs by {worst:.1e}"

    # What moving each row and variable to the side that its price points at would gain.
    bounds = np.where(reduced > 0, p.low[:n], p.high[:n])
    bounds[np.isinf(bounds)] = 0
    slacks = _beyond(p.A @ x - sides[n:], ROUNDING * (np.abs(p.A) @ _credible(p, units, x)))
    gap = np.abs(y) @ slacks + _beyond(reduced, noise) @ np.abs(x - bounds)
    value = p.c @ x
    allowed = tol * (units.objective + min(abs(value), abs(value + p.offset)))
    assert gap <= allowed, f"the duality gap is {gap:.1e}"
    error = abs(float(solution.objective) - (value + p.offset))
    assert error <= allowed + ROUNDING * (np.abs(c) @ np.abs(x)), "objective is not c·x"


def assert_farkas(lp, solution, tol=CERTIFICATE_TOL):
    """The duals combine the rows and bounds into `0 ≥ a positive number`."""
    assert_status(solution, Status.INFEASIBLE)
    p = dense(lp)
    assert float(solution.objective) == p.sense * np.inf, "the objective is not infinite"
    assert np.isfinite(solution.x).all(), "x is not finite"
    w, sides = _multipliers(p, solution, 1.0)
    largest = np.abs(w).max()
    if (p.low > p.high).any() and largest == 0:
        return
    assert abs(largest - 1) <= tol, f"the largest entry of the certificate is {largest}"
    z, y = np.split(w, [len(p.c)])
    misses = np.abs(z + y @ p.A) > (tol + ROUNDING) * (np.abs(y) @ np.abs(p.A))
    assert not misses.any(), f"the combination misses zero in columns {np.flatnonzero(misses)}"
    assert _is_positive(w * sides), "the combined side is not positive"


def assert_ray(lp, solution, tol=CERTIFICATE_TOL):
    """`x` is a direction that improves the objective, and that no row or bound stops."""
    assert_status(solution, Status.UNBOUNDED)
    p, ray = dense(lp), np.asarray(solution.x, float)
    assert float(solution.objective) == -p.sense * np.inf, "the objective is not infinite"
    assert _is_positive(-p.sense * p.c * ray), "the ray does not improve"
    rates, terms = np.r_[ray, p.A @ ray], np.r_[0 * ray, np.abs(p.A) @ np.abs(ray)]
    blocked = np.where(rates > 0, np.isfinite(p.high), np.isfinite(p.low))
    assert (np.abs(rates) <= (tol + ROUNDING) * terms)[blocked].all(), "the ray is blocked"


def assert_vertex(lp, x, tol=1e-9):
    """The rows and bounds that are active at `x` pin it down as far as all of them could."""
    p, x = dense(lp), np.asarray(x, float)
    G = p.G
    distance = np.minimum(np.abs(G @ x - p.low), np.abs(G @ x - p.high))
    active = distance <= tol * (1 + np.abs(G) @ np.abs(x))
    rank, full = (np.linalg.matrix_rank(G[rows]) for rows in (active, np.isfinite(distance)))
    assert rank == full, f"x lies inside a face of dimension {full - rank}"


def assert_basic_duals(lp, solution, tol=1e-9):
    """The rows and bounds that have a dual are linearly independent."""
    duals = np.r_[solution.z, solution.y_eq, solution.y_ub]
    priced = dense(lp).G[np.abs(duals) > tol * max(1, np.abs(duals).max())]
    excess = len(priced) - (np.linalg.matrix_rank(priced) if len(priced) else 0)
    assert excess == 0, f"the duals lie inside a face of dimension {excess}"


def assert_verdict(lp, solution, status, objective=None, tol=TOL):
    """The solution has this status and objective, and carries the proof."""
    if status == Status.OPTIMAL:
        assert_optimal(lp, solution, tol)
    else:
        {Status.INFEASIBLE: assert_farkas, Status.UNBOUNDED: assert_ray}[status](lp, solution)
    if objective is not None:
        error = abs(float(solution.objective) - objective) / (1 + abs(objective))
        assert error <= tol, f"the objective is {solution.objective}, not {objective}"


def assert_matches_highs(lp, solution, tol=TOL):
    """The solution has HiGHS's status and objective, and carries the proof."""
    reference = highs(lp)
    assert_verdict(lp, solution, reference.status, reference.objective, tol)


def assert_verdicts(cases, solutions, tol=TOL):
    """`assert_verdict` for each member of a batch. It reports all that fail."""
    failures = []
    for index, ((lp, *verdict), solution) in enumerate(zip(cases, solutions, strict=True)):
        try:
            assert_verdict(lp, solution, *verdict, tol)
        except AssertionError as error:
            failures.append(f"member {index}: {error}")
    assert not failures, "\n".join(failures)


class _Units(NamedTuple):
    """What counts as small beside a zero: 1, unless the data itself is smaller."""

    rows: np.ndarray
    columns: np.ndarray
    objective: float
    x: float  # the size that the data forces on x
    y: float  # the size that the costs suggest for y


def _units(p):
    magnitudes = np.abs(p.A)
    rows, columns = (np.where(sums > 0, sums, 1) for sums in map(magnitudes.sum, (1, 0)))
    sides = np.array([p.low, p.high]) / np.concatenate([np.ones(len(p.c)), rows])
    x = np.abs(sides[np.isfinite(sides)]).max(initial=0) or 1
    y = (np.abs(p.c) / columns).max() or 1
    forced = max(sides[0].max(), -sides[1].min(), min(1, x))
    objective = min(1, (np.abs(p.c).max() or 1) * x)
    return _Units(np.minimum(1, rows * x), np.minimum(1, columns * y), objective, forced, y)


def _credible(p, units, x):
    """`|x|`, capped so that a point that has drifted far out excuses no more rounding."""
    from_costs = abs(p.c @ x) / (np.abs(p.c).sum() or 1)
    return np.minimum(np.abs(x), 1e4 * max(units.x, from_costs))


def _multipliers(p, solution, sense):
    """`[z; y]`, and the side that each one points at."""
    w = sense * np.concatenate([solution.z, solution.y_eq, solution.y_ub], dtype=float)
    assert np.isfinite(w).all(), "a dual is not finite"
    sides = np.where(w == 0, 0, np.where(w > 0, p.low, p.high))
    assert np.isfinite(sides).all(), "a dual points at an absent side"
    return w, sides


def _beyond(errors, noise):
    return np.maximum(np.abs(errors) - noise, 0)


def _is_positive(terms):
    """By more than a change within the tolerance of a certificate could undo."""
    return terms.sum() > CERTIFICATE_TOL * np.abs(terms).sum()
