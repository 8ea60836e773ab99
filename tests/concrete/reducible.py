"""Planted problems on which every reduction of presolve has work to do."""

import numpy as np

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
