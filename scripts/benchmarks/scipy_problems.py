"""Lists of problems, as the keywords of `linprog`. Making them loads no JAX."""

from typing import Any

import numpy as np
from scipy import sparse


def ragged(count: int = 300, seed: int = 0) -> list[dict[str, Any]]:
    """Production plans of many small shapes."""
    rng = np.random.default_rng(seed)
    shapes = zip(rng.integers(5, 30, count), rng.integers(10, 60, count), strict=True)
    return [
        {
            "c": -rng.uniform(1, 10, n),
            "A_ub": rng.uniform(0, 1, (m, n)),
            "b_ub": rng.uniform(5, 20, m),
        }
        for m, n in shapes
    ]


def battery_prices(hours: int, batch: int, seed: int) -> np.ndarray:
    """Two peaks a day, correlated noise and rare spikes."""
    rng = np.random.default_rng(seed)
    t = np.arange(hours)
    noise = rng.normal(0, 10, (batch, hours))
    for hour in t[1:]:
        noise[:, hour] += 0.7 * noise[:, hour - 1]
    price = 45 + 20 * np.sin(2 * np.pi * (t - 12) / 24) + 10 * np.sin(4 * np.pi * t / 24) + noise
    return np.round(price + 400 * (rng.random(price.shape) < 0.01), 2)


def battery(hours: int, seed: int = 0) -> list[dict[str, Any]]:
    """One `problems.battery`, with a sparse matrix."""
    (price,), eye = battery_prices(hours, 1, seed), sparse.eye_array(hours)
    lower, upper = np.r_[np.zeros(3 * hours - 1), 2], np.repeat([1.0, 1.0, 4.0], hours)
    A = sparse.hstack([-0.95 * eye, eye / 0.95, eye - sparse.eye_array(hours, k=-1)], "csr")
    c, b = np.r_[price, -price, 0 * price], np.r_[2, np.zeros(hours - 1)]
    return [{"c": c, "A_eq": A, "b_eq": b, "bounds": np.c_[lower, upper]}]


def transport(count: int = 100, seed: int = 0) -> list[dict[str, Any]]:
    """Marginals that are normalised in float32, so that their sums differ by about 1e-7."""
    rng = np.random.default_rng(seed)

    def problem(m: int, n: int) -> dict[str, Any]:
        A = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
        masses = (rng.random(size, np.float32) for size in (m, n))
        b = np.concatenate([mass / mass.sum() for mass in masses])
        return {"c": rng.random(m * n), "A_eq": A, "b_eq": b}

    return [problem(*rng.integers(3, 20, 2)) for _ in range(count)]
