"""What sets each method apart, read from its iterates in the user's units."""

import itertools
from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import Status
from tests import checks
from tests.methods import support

pytestmark = pytest.mark.xdist_group("methods")

LP, OPTIMUM = support.standard_problem()
A, B, C = LP.A_eq, LP.b_eq, LP.c


class Move(NamedTuple):
    """One step from `(x, z)`."""

    x: np.ndarray
    z: np.ndarray
    new_x: np.ndarray
    new_z: np.ndarray
    primal_step: float
    dual_step: float

    @property
    def mu(self):
        """The μ in `Z Δx + X Δz = μ e − X Z e`, which holds for a plain Newton direction."""
        dx, dz = (self.new_x - self.x) / self.primal_step, (self.new_z - self.z) / self.dual_step
        targets = self.z * dx + self.x * dz + self.x * self.z
        np.testing.assert_allclose(targets, targets.mean(), rtol=1e-4)
        return targets.mean()


def moves(method, **options):
    """The steps of a run, up to where rounding would blur their directions."""
    states, infos = [jaxipm.init(LP, method=method, **options)], []
    while states[-1].solution.gap > 1e-5:
        state, info = jaxipm.step(states[-1])
        states.append(state)
        infos.append((float(info.primal_step), float(info.dual_step)))
    points = [(np.asarray(state.solution.x), np.asarray(state.solution.z)) for state in states]
    assert len(infos) >= 4
    return [Move(*a, *b, *i) for (a, b), i in zip(itertools.pairwise(points), infos, strict=True)]


def textbook_predictor_corrector(x, y, z):
    """Lustig, Marsten and Shanno, eqs. 19 to 24, on the unreduced system."""
    m, n = A.shape
    matrix = np.block(
        [
            [A, np.zeros((m, m + n))],
            [np.zeros((n, n)), A.T, np.eye(n)],
            [np.diag(z), np.zeros((n, m)), np.diag(x)],
        ]
    )

    def direction(target):
        rhs = np.r_[B - A @ x, C - A.T @ y - z, target - x * z]
        return np.split(np.linalg.solve(matrix, rhs), [n, n + m])

    def length(values, changes, fraction):
        return min(1, fraction / np.max(-changes / values, initial=1e-9))

    dx, _, dz = direction(0)
    reached = (x + length(x, dx, 1) * dx) @ (z + length(z, dz, 1) * dz)
    dx, dy, dz = direction((reached / (x @ z)) ** 2 * reached / n - dx * dz)
    primal, dual = length(x, dx, 0.99995), length(z, dz, 0.99995)
    return x + primal * dx, y + dual * dy, z + dual * dz


def test_mehrotra_takes_the_steps_of_the_paper():
    run = moves("mehrotra", start="row-sum")
    x, y, z = run[0].x, np.zeros(len(A)), run[0].z
    for move in run:
        x, y, z = textbook_predictor_corrector(x, y, z)
        np.testing.assert_allclose(np.r_[move.new_x, move.new_z], np.r_[x, z], atol=1e-7)


def test_primal_dual_takes_plain_newton_steps_to_the_gap_over_n_squared():
    run = moves("primal-dual", start="row-sum")
    shares = [move.mu / (move.x @ move.z) for move in run]
    assert shares[0] > 1.01 / len(C) ** 2  # eq. 10 adds to it while the point is infeasible
    assert shares[-1] == pytest.approx(1 / len(C) ** 2, rel=1e-3)
    assert any(move.primal_step != move.dual_step for move in run)


def test_the_quasicentral_merit_function_falls_at_each_step():
    def merit(x, z, mu):
        return ((A @ x - B) ** 2).sum() / 2 + (x * z - mu * np.log(x * z)).sum()

    run = moves("quasicentral")
    assert np.linalg.norm(C - run[0].z) <= np.linalg.norm(B - A @ run[0].x)  # Proposition 1
    for move in run:
        assert move.primal_step == move.dual_step
        assert merit(move.new_x, move.new_z, move.mu) < merit(move.x, move.z, move.mu)


def hughes_gap(lp, solution):
    """Section 4.1, with the slack of each inequality among the `x`."""
    p, x = checks.dense(lp), np.asarray(solution.x)
    duals = np.r_[solution.z, solution.y_eq, solution.y_ub]
    sides = np.where(duals == 0, 0, np.where(duals > 0, p.low, p.high))
    products = np.where(p.low < p.high, (p.G @ x - sides) * duals, 0)
    return np.abs(products).sum() / (1 + max(abs(p.c @ x), abs(sides @ duals)))


def test_hughes_converges_quadratically_after_the_crossover():
    trace = support.traced(LP, method="hughes").trace
    errors = np.abs(trace.x[:, : len(C)] - OPTIMUM).max(axis=1)
    whole = (trace.primal_step == 1) & (trace.dual_step == 1)
    pure = np.flatnonzero(whole[1:] & (errors[:-1] < 1e-2))
    assert len(pure) >= 2
    assert (errors[pure + 1] <= 10 * errors[pure] ** 2 + 1e-14).all()
    assert np.nanmin(errors) < 1e-14


def test_hughes_stays_inside_where_the_jacobian_tends_to_a_singular_one():
    # Two equal columns of the basis make the optimum an edge.
    index = np.r_[np.arange(len(C) - 1), 0]
    solution = support.traced(LP.replace(c=C[index], A_eq=A[:, index]), method="hughes")
    assert solution.status == Status.OPTIMAL
    assert solution.objective == pytest.approx(C @ OPTIMUM, rel=1e-12)
    assert (solution.x[[0, len(C) - 1]] > 0.01).all()


def test_hughes_on_a_generated_problem_of_table_5_1():
    lp, optimum = jaxipm.random_lp(jax.random.key(0), 500, 1000)
    solution = jaxipm.solve(lp, method="hughes")
    checks.assert_verdict(lp, solution, Status.OPTIMAL, float(optimum.objective), 1e-9)
    assert solution.iterations <= 25
    assert hughes_gap(lp, solution) < 1e-14


@pytest.mark.parametrize("name", ["afiro", "adlittle", "agg", "stocfor1"])
@pytest.mark.slow_if(name=["agg"])
def test_hughes_on_table_5_2(shared, name):
    lp, solution = support.solved_netlib(shared, name, support.SMALLER_SHAPE, method="hughes")
    checks.assert_optimal(lp, solution, 1e-9)
    assert hughes_gap(lp, solution) < 1e-12


@pytest.mark.parametrize("method", support.METHODS)
def test_a_variable_in_no_row_and_with_no_cost_does_not_run_away(method):
    solution = support.small_solutions(method=method)["zero_columns"]
    assert solution.status == Status.OPTIMAL
    assert np.abs(solution.x).max() < 1e9


def test_homogeneous_proves_every_problem_that_has_no_optimum():
    solutions = support.small_solutions(method="homogeneous")
    cases = {name: c for name, c in support.small_cases().items() if c.status != Status.OPTIMAL}
    assert len(cases) > 20
    for name, case in cases.items():
        checks.assert_verdict(case.lp, solutions[name], case.status)
