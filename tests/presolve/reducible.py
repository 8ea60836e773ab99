"""Planted problems on which every reduction of presolve has work to do."""

import numpy as np

from jaxipm import LP
from tests.problems import VERDICTS, duplicated, random_case, rescaled


def reducible_cases(seed, count):
    """Sparse, with repeated rows, of many shapes, and half of them in units that round."""
    rng = np.random.default_rng(seed)
    for index in range(count):
        m_eq, m_ub, n = rng.integers(1, 7), rng.integers(1, 10), rng.integers(1, 13)
        case = random_case(
            rng,
            m_eq,
            m_ub,
            n,
            VERDICTS[index % 3],
            degenerate=rng.random() < 0.5,
            density=rng.choice([0.1, 0.2, 0.4]),
            rank_deficient=rng.random() < 0.3,
            maximize=rng.random() < 0.5,
        )
        lp = duplicated(rng, case.lp, m_eq + rng.integers(3), m_ub + rng.integers(3), n)
        yield case._replace(lp=rescaled(rng, lp, decades=1) if index % 2 else lp)


def forced_cases(seed, count):
    """Feasible and bounded, with rows that hold at one corner only. The other rows are counted."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        n, forcing, others = rng.integers(4, 12), rng.integers(1, 4), rng.integers(1, 5)
        lower = rng.integers(-2, 2, n).astype(float)
        upper, at_upper = lower + rng.integers(1, 4, n), rng.random(n) < 0.5
        corner = np.where(at_upper, upper, lower)
        A = rng.uniform(0.5, 2, (forcing, n)) * (rng.random((forcing, n)) < 0.3)
        A = np.vstack([A * np.where(at_upper, -1, 1), rng.normal(size=(others, n))])
        high = A @ corner + np.r_[np.zeros(forcing), rng.random(others)]
        low = np.where(rng.random(len(A)) < 0.3, A @ corner, -np.inf)
        flipped = rng.random(len(A)) < 0.5
        A[flipped] *= -1
        low, high = np.where(flipped, -high, low), np.where(flipped, -low, high)
        yield LP(rng.normal(size=n), A_ub=A, b_lb=low, b_ub=high, lower=lower, upper=upper), others
