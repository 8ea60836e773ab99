"""The other solvers. Each is imported only when it is asked for, so any may be absent.

Conversion to a peer's format is not timed. Nor is the one set-up where only the costs vary.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from benchmarks.arrays import Arrays, only_costs_vary
from benchmarks.check import ACCURACY, Answers
from benchmarks.solvers import Job, Solver, stacked
from jaxipm import LP

# Answers need only reach ACCURACY, so peers stop a digit past it, and sooner than jaxipm does.
TOLERANCE = ACCURACY / 10
_MPAX_ITERATIONS = 20_000
_CACHE_BYTES = 2**20


def piqp_job(lp: LP, dense: bool) -> Job:
    import piqp

    matrix = np.asfortranarray if dense else sparse.csc_matrix
    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = TOLERANCE
    settings.preconditioner_reuse_on_update = shared = only_costs_vary(lp)
    members, n = Arrays.of(lp).members(), lp.c.shape[1]
    P = matrix(np.zeros((n, n)))

    def data(p: Arrays) -> tuple[Any, ...]:
        return P, p.c, matrix(p.A), p.b, matrix(p.G), p.h - np.inf, p.h, p.lower, p.upper

    if shared:
        solver.setup(*data(members[0]))
    load = solver.update if shared else solver.setup
    loads = [(None, p.c) if shared else data(p) for p in members]

    def solve(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        load(*arguments)
        solver.solve()
        result = solver.result
        return result.x.copy(), result.y.copy(), result.z_u.copy()

    return Job(lambda: [solve(arguments) for arguments in loads], _negated_duals)


def _negated_duals(members: Any) -> Answers:
    x, y_eq, y_ub = stacked(members)
    return Answers(x, -y_eq, -y_ub)


def highs_job(lp: LP, simplex: bool) -> Job:
    import highspy

    highs = highspy.Highs()
    # Presolve finds nothing in these problems, and crossover is not needed for the check.
    options = {"output_flag": False, "presolve": "off", "run_crossover": "off"}
    options |= {"solver": "simplex" if simplex else "ipm", "ipm_optimality_tolerance": TOLERANCE}
    for option in options.items():
        highs.setOptionValue(*option)
    members, shared = Arrays.of(lp).members(), only_costs_vary(lp)
    n, m_eq = len(members[0].c), len(members[0].b)
    columns = np.arange(n, dtype=np.int32)

    def model(p: Arrays) -> Any:
        made, rows = highspy.HighsLp(), sparse.csc_matrix(np.vstack([p.A, p.G]))
        made.num_row_, made.num_col_ = rows.shape
        made.col_cost_, made.col_lower_, made.col_upper_ = p.c, p.lower, p.upper
        made.row_lower_, made.row_upper_ = np.r_[p.b, p.h - np.inf], np.r_[p.b, p.h]
        matrix = made.a_matrix_
        matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
        return made

    if shared:
        highs.passModel(model(members[0]))
    load = highs.changeColsCost if shared else highs.passModel
    loads = [(n, columns, p.c) if shared else (model(p),) for p in members]

    def solve(arguments: tuple[Any, ...]) -> Any:
        load(*arguments)
        highs.run()
        return highs.getSolution()

    def read(solutions: Any) -> Answers:
        return stacked((s.col_value, s.row_dual[:m_eq], s.row_dual[m_eq:]) for s in solutions)

    return Job(lambda: [solve(arguments) for arguments in loads], read)


def clarabel_job(lp: LP) -> Job:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    members, shared = Arrays.of(lp).members(), only_costs_vary(lp)
    n, m_eq, m_ub = (len(part) for part in (members[0].c, members[0].b, members[0].h))

    def data(p: Arrays) -> tuple[Any, ...]:
        G, h = p.with_bounds_as_rows()
        cones = [clarabel.ZeroConeT(m_eq), clarabel.NonnegativeConeT(len(h))]
        rows = sparse.csc_matrix(np.vstack([p.A, G]))
        return sparse.csc_matrix((n, n)), p.c, rows, np.r_[p.b, h], cones, settings

    problems = [data(p) for p in (members[:1] if shared else members)]
    reused = clarabel.DefaultSolver(*problems[0]) if shared else None

    def run() -> list[Any]:
        if reused is None:
            return [clarabel.DefaultSolver(*problem).solve() for problem in problems]
        return [reused.update(q=p.c) or reused.solve() for p in members]

    return Job(
        run, lambda found: _negated_duals((s.x, s.z[:m_eq], s.z[m_eq:][:m_ub]) for s in found)
    )


def _qpax(c: Any, A: Any, b: Any, G: Any, h: Any) -> Answers:
    import qpax

    Q = jnp.zeros((len(c), len(c)))
    x, _, z, y, *_ = qpax.solve_qp(Q, c, A, b, G, h, solver_tol=TOLERANCE, max_iter=50)
    return Answers(x, -y, -z)


def _mpax(c: Any, A: Any, b: Any, G: Any, h: Any, lower: Any, upper: Any) -> Answers:
    import mpax

    solver = mpax.r2HPDHG(eps_abs=TOLERANCE, eps_rel=TOLERANCE, iteration_limit=_MPAX_ITERATIONS)
    found = solver.optimize(mpax.create_lp(c, A, b, -G, -h, lower, upper, use_sparse_matrix=False))
    y = found.dual_solution
    return Answers(found.primal_solution, y[: len(b)], -y[len(b) :])


def _group(lp: LP, most: int) -> int:
    """Members in one `vmap`: on a CPU what fits the cache, which beats one `vmap` of them all."""
    arrays = Arrays.of(lp)
    count, n = arrays.c.shape
    if jax.default_backend() != "cpu":
        return count
    member_bytes = 8 * n * (2 * n + arrays.b.shape[1] + arrays.h.shape[1])
    return max(1, min(_CACHE_BYTES // member_bytes, most, count))


@functools.cache
def _mapped(solve: Callable[..., Answers]) -> Callable[..., Answers]:
    return jax.jit(jax.vmap(solve))


def _jax_solver(
    title: str, solve: Callable[..., Answers], data: Callable[[Arrays], Any], most: int, growth: int
) -> Solver:
    def prepare(lp: LP) -> Job:
        members, size = Arrays.of(lp).members(), _group(lp, most)
        columns = [np.array(part) for part in zip(*map(data, members), strict=True)]
        groups = [[part[i : i + size] for part in columns] for i in range(0, len(members), size)]
        groups = jax.block_until_ready(jax.device_put(groups))

        def read(found: list[Answers]) -> Answers:
            x, y_eq, y_ub = (np.concatenate(part) for part in zip(*found, strict=True))
            return Answers(x, y_eq, y_ub[:, : len(members[0].h)])

        return Job(lambda: jax.block_until_ready([_mapped(solve)(*g) for g in groups]), read)

    return Solver(title, prepare, True, growth, functools.partial(_group, most=most))


PEERS = {
    "piqp-dense": Solver("PIQP dense", functools.partial(piqp_job, dense=True)),
    "piqp-sparse": Solver("PIQP sparse", functools.partial(piqp_job, dense=False)),
    "highs-simplex": Solver("HiGHS simplex", functools.partial(highs_job, simplex=True)),
    "highs-ipm": Solver("HiGHS interior", functools.partial(highs_job, simplex=False)),
    "clarabel": Solver("Clarabel", clarabel_job),
    "qpax": _jax_solver("qpax", _qpax, lambda p: (*p[:3], *p.with_bounds_as_rows()), 32, growth=3),
    # Its iteration counts vary widely, and a group waits for its slowest member.
    "mpax": _jax_solver("MPAX", _mpax, tuple, 4, growth=2),
}
