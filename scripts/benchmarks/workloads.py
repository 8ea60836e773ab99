"""The problems that are timed. Each is a seeded batch of float64 NumPy arrays."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np

import jaxipm
from jaxipm import LP


@dataclasses.dataclass(frozen=True)
class Problems:
    """A batch of minimisations, and their optimal values where those were planted."""

    lp: LP
    objective: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.lp.c)

    def first(self, count: int) -> "Problems":
        return Problems(self.lp[:count], None if self.objective is None else self.objective[:count])


@dataclasses.dataclass(frozen=True)
class Workload:
    """A kind of work.

    Attributes:
        title: Its name in the report.
        draw: Makes a given number of problems.
        count: The usual number.
        target: The least throughput wanted, over that of the fastest accurate peer.
        single: Whether jaxipm gets the problems one at a time.
        pilot: A smaller workload of the same kind, from which to estimate a peer's time.
        scale: How many times the pilot's rows and columns this one has.
    """

    title: str
    draw: Callable[[int], Problems]
    count: int
    target: float | None
    single: bool = False
    pilot: str | None = None
    scale: float = 1


def generated(m: int, n: int, count: int) -> Problems:
    """Needs `jax_enable_x64`, or the planted optimum is only good to float32."""
    lp, optimum = jax.tree.map(np.asarray, jaxipm.random_lp(jax.random.key(0), m, n, batch=count))
    return Problems(LP(lp.c, A_eq=lp.A_eq, b_eq=lp.b_eq), optimum.objective)


def many_costs(m: int, n: int, count: int) -> Problems:
    """One generated `A` and `b`. Each cost is dual feasible, so each problem has an optimum."""
    random, lp = np.random.default_rng(1), generated(m, n, 1).lp[0]
    costs = random.normal(size=(count, m)) @ lp.A_eq + random.uniform(size=(count, n))
    return Problems(lp.replace(c=costs))


def general_form(n: int, m_ub: int, m_eq: int, count: int) -> Problems:
    """Random rows that leave a point of the box [-1, 1]ⁿ feasible."""
    random = np.random.default_rng(2)
    A_ub, A_eq = random.normal(size=(count, m_ub, n)), random.normal(size=(count, m_eq, n))
    inside = random.uniform(-0.5, 0.5, (count, n, 1))
    lp = LP(
        random.normal(size=(count, n)),
        A_eq=A_eq,
        b_eq=(A_eq @ inside)[..., 0],
        A_ub=A_ub,
        b_ub=(A_ub @ inside)[..., 0] + random.uniform(0.1, 1, (count, m_ub)),
        lower=-1.0,
        upper=1.0,
    )
    return Problems(lp)


def tall(m: int, n: int, count: int) -> Problems:
    """Many random half-spaces round the origin, on a few free variables."""
    random = np.random.default_rng(3)
    A, b = random.normal(size=(count, m, n)), random.uniform(0.5, 1.5, (count, m))
    return Problems(LP(random.normal(size=(count, n)), A_ub=A, b_ub=b, lower=None))


def grid_paths(side: int, count: int) -> Problems:
    """A unit of flow between the corners of a grid, less the last node's dependent row."""
    nodes = np.arange(side * side).reshape(side, side)
    arcs = [*zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True)]
    arcs += zip(nodes[:-1].flat, nodes[1:].flat, strict=True)
    rows = np.eye(side * side)[:-1]
    A = np.stack([rows[:, tail] - rows[:, head] for tail, head in arcs], axis=1)
    costs = np.random.default_rng(4).uniform(0.1, 1, (count, len(arcs)))
    return Problems(LP(costs, A_eq=A, b_eq=rows[:, 0]))


def l1_regression(points: int, coefficients: int, count: int) -> Problems:
    """Minimise Σ t subject to -t ≤ X β - y ≤ t, with β free and t ≥ 0."""
    random = np.random.default_rng(5)
    X = random.normal(size=(count, points, coefficients))
    y = (X @ random.normal(size=(count, coefficients, 1)))[..., 0]
    y += random.laplace(size=y.shape)
    identity = np.broadcast_to(np.eye(points), (count, points, points))
    lp = LP(
        np.tile(np.r_[np.zeros(coefficients), np.ones(points)], (count, 1)),
        A_ub=np.block([[X, -identity], [-X, -identity]]),
        b_ub=np.hstack([y, -y]),
        lower=np.r_[np.full(coefficients, -np.inf), np.zeros(points)],
    )
    return Problems(lp)


def spoiled(lp: LP, share: float) -> tuple[LP, np.ndarray]:
    """A generated batch with a share of bad members, of four kinds, and every expected status."""
    c, A, b = lp.c.copy(), lp.A_eq.copy(), lp.b_eq.copy()
    (count, m, n), status = A.shape, np.full(len(c), int(jaxipm.Status.OPTIMAL))
    bad = np.random.default_rng(6).permutation(count)[: max(4, round(share * count))]
    for kind, members in (("infeasible", bad[0::4]), ("unbounded", bad[1::4])):
        other, answer = jaxipm.random_lp(jax.random.key(1), m, n, batch=len(members), kind=kind)
        c[members], A[members], b[members] = other.c, other.A_eq, other.b_eq
        status[members] = answer.status
    c[bad[2::4], 0], A[bad[3::4], 0, 0] = np.nan, np.inf
    status[bad[2::4]] = status[bad[3::4]] = jaxipm.Status.INVALID_INPUT
    return LP(c, A_eq=A, b_eq=b), status


_with = functools.partial

WORKLOADS = {
    "10x20": Workload("generated, 10×20", _with(generated, 10, 20), 10_000, 3),
    "32x64": Workload("generated, 32×64", _with(generated, 32, 64), 10_000, 3),
    "100x200": Workload("generated, 100×200", _with(generated, 100, 200), 500, 3),
    "costs": Workload("one 32×64 matrix, many costs", _with(many_costs, 32, 64), 10_000, 3),
    "500x1000": Workload(
        "single, 500×1000", _with(generated, 500, 1000), 3, 2, True, "100x200", scale=5
    ),
    "2000x4000": Workload(
        "single, 2000×4000", _with(generated, 2000, 4000), 1, 2, True, "500x1000", scale=4
    ),
    "general": Workload("general form, 45×30", _with(general_form, 30, 40, 5), 4000, 2),
    "tall": Workload("tall, 200×5", _with(tall, 200, 5), 4000, 2),
    "grid5": Workload("shortest paths, 5×5 grid", _with(grid_paths, 5), 10_000, 1.5),
    "l1": Workload("L1 regression, 100 points", _with(l1_regression, 100, 5), 300, 1),
    "grid10": Workload("shortest paths, 10×10 grid", _with(grid_paths, 10), 1000, None),
}
