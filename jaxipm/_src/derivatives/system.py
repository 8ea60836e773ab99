"""The float64 parts of a derivative: the optimal face, and the solve of the linearised system."""

import dataclasses
import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import zero_from_primal

from jaxipm._src.canonical import Form, to_form
from jaxipm._src.derivatives.on_face import departure, solve_on_face
from jaxipm._src.derivatives.refinement import CONVERGED, FAILED, Pair, Refined, or_nan, refined
from jaxipm._src.ipm.attempts.base import Request, Stage
from jaxipm._src.ipm.attempts.plan import Options
from jaxipm._src.ipm.attempts.vertex import answer_of
from jaxipm._src.ipm.barrier import central_problem, side_duals
from jaxipm._src.ipm.control import cast, run_if, select
from jaxipm._src.ipm.dependence import Independent
from jaxipm._src.ipm.face import active_sides
from jaxipm._src.ipm.linear_solvers.augmented import Augmented
from jaxipm._src.ipm.linear_solvers.base import Diagonal, LinearSolver
from jaxipm._src.ipm.linear_solvers.normal import Normal
from jaxipm._src.ipm.matrix import Dense
from jaxipm._src.ipm.pattern import Pattern
from jaxipm._src.ipm.scaling import equilibrate, variable_bounds
from jaxipm._src.native.call import run_in_program
from jaxipm._src.problem import LP, row_count
from jaxipm._src.runtime.chunks import chunk_size
from jaxipm._src.runtime.engines import Inputs, derivative_job, is_native
from jaxipm._src.runtime.opaque import Kernel, call
from jaxipm._src.solution import Solution

_SCALING_PASSES = 2
# After a last correction this large, the normal equations give way to the augmented system.
_INACCURATE = 1e-7
# The relative noise that the change of the duals may keep, once that of `x` has converged.
_MOST_NOISE = 1e-3
# By the precision of the matrix: an equality this near to the span of the others is dependent.
_DEPENDENT = {4: 1e-7, 8: 1e-13}
# The share of a barrier's usual curvature that stands in for none. Each pass gains this factor.
_SHIFT = 1e-6


class Regime(enum.Enum):
    """What is known of μ at trace time."""

    EXACT = enum.auto()
    SMOOTH = enum.auto()
    EITHER = enum.auto()


class Solved(NamedTuple):
    """Where a derivative is taken."""

    lp: LP
    pattern: Pattern | None
    mu: Any
    solution: Solution
    options: Options


class _Inputs(NamedTuple):
    solved: Solved
    face: Any = None
    rhs: Any = None

    def native(self) -> Inputs:
        lp, _, mu, solution, _ = self.solved
        return Request(lp, None, None, mu, solution), (self.face, *self.rhs) if self.rhs else ()


@dataclasses.dataclass(frozen=True)
class _Chunked(Kernel):
    """Runs on the engine of the forward pass: on the JAX engine, in the same chunks."""

    options: Options

    def reads_bits(self) -> bool:
        return is_native(self.options, self.platform, True, self.exported)

    def traced(self, inputs: _Inputs, axes: _Inputs | None) -> Any:
        if self.reads_bits():
            native_axes = axes and axes.native()
            job = derivative_job(inputs.native(), native_axes, self.floats, self.options.vertex)
            return tuple(run_in_program(job))
        if axes is None or not jax.tree.leaves(axes._replace(rhs=None)):
            return super().traced(inputs, axes)  # the columns of a Jacobian share one factor
        sizes = jax.tree.map(lambda leaf, axis: None if axis is None else len(leaf), inputs, axes)
        size = jax.tree.leaves(sizes)[0]
        request = Request(inputs.solved.lp, None, None, pattern=inputs.solved.pattern)
        most = chunk_size(Stage(), request, self.platform)
        if size <= most:
            return super().traced(inputs, axes)
        chunks = -(-size // most)
        chunk = -(-size // chunks)
        members = jnp.minimum(jnp.arange(chunks * chunk), size - 1).reshape(chunks, chunk)

        def run(index: Array) -> Any:
            part = jax.tree.map(lambda x, axis: x if axis is None else x[index], inputs, axes)
            return jax.vmap(self.member, (axes,))(part)

        outputs = lax.map(run, members)
        return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2)[:size], outputs)


@dataclasses.dataclass(frozen=True)
class _Face(_Chunked):
    def outline(self, inputs: _Inputs) -> Pair:
        lp = inputs.solved.lp
        return jnp.zeros(lp.c.shape), jnp.zeros(row_count(lp))

    def member(self, inputs: _Inputs) -> Pair:
        lp, pattern, _, solution, options = inputs.solved
        form = to_form(lp, pattern)
        answer = cast(answer_of(form, solution), jnp.float64)
        sides = active_sides(form, answer, jnp.asarray(options.vertex)).astype(float)
        return sides[: len(form.c)], sides[len(form.c) :]


@jax.custom_jvp
def find_face(solved: Solved) -> Array:
    """For each variable, then each row: 1 on its lower bound, -1 on its upper one, else 0."""
    return jnp.concatenate(call(_Face(solved.options), _Inputs(solved)))


@functools.partial(find_face.defjvp, symbolic_zeros=True)
def _face_stays(primals: tuple[Solved], _: Any) -> tuple[Array, Any]:
    face = find_face(*primals)
    return face, zero_from_primal(face, symbolic_zeros=True)


@dataclasses.dataclass(frozen=True)
class _System(_Chunked):
    regime: Regime

    def outline(self, inputs: _Inputs) -> Pair:
        return cast(inputs.rhs, jnp.float64)

    def member(self, inputs: _Inputs) -> Pair:
        (lp, pattern, mu, solution, _), face, rhs = inputs
        mu, solution, rhs = cast((mu, solution, rhs), jnp.float64)
        form, solved = to_form(lp, pattern), solution.success
        if self.regime is Regime.EXACT:
            return solve_on_face(form, face, solved, *rhs)
        dependent = _DEPENDENT[8 if lp.A_eq is None else lp.A_eq.dtype.itemsize]
        on_path = _solve_on_path(form, solution, mu, dependent, *rhs)
        if self.regime is Regime.SMOOTH:
            return on_path
        exact = solved & (mu == 0)
        return run_if(exact, lambda: solve_on_face(form, face, exact, *rhs), on_path)


def solve_system(regime: Regime, solved: Solved, face: Any, costs: Array, rows: Array) -> Pair:
    """`(u, dy)` of the system in `tangents.py`. It is symmetric, so this solves its transpose too.

    A constraint that follows from others is left out. What cannot be had is NaN.
    """
    return call(_System(solved.options, regime), _Inputs(solved, face, (costs, rows)))


def _solve_on_path(
    form: Form, solution: Solution, mu: Array, dependent: float, costs: Array, rows: Array
) -> Pair:
    rhs = costs, rows
    problem, kept = central_problem(form, mu)
    constraints, units, n = problem.constraints, problem.units, len(costs)
    movable, target = constraints.movable, mu / units.objective
    x, y, z = answer_of(form, solution)
    duals = jnp.concatenate([z, y[constraints.equalities :]])
    near, far = side_duals(duals, *variable_bounds(form), mu)
    D = (near**2 + far**2) * (units.columns / units.dual) ** 2 / target
    v, y = (
        (x - units.origin[:n]) / (units.primal * units.columns[:n]),
        y / (units.dual * units.rows),
    )
    diagonal = Diagonal(
        slack=movable,
        dual=jnp.where(movable > 0, D, 1),
        primal_shift=jnp.maximum(_SHIFT * target / (1 + jnp.abs(v)) ** 2 - D[:n], 0),
        dual_shift=_SHIFT * target / (1 + jnp.abs(y)) ** 2,
        troubled=jnp.array(False),
    )
    costs = jnp.pad(costs * units.columns[:n] / units.dual, (0, len(D) - n))
    rows = kept * rows * units.rows / units.primal

    def solve_with(solver: LinearSolver) -> Refined:
        prepared = solver.prepare(constraints)
        factors = solver.factor(prepared, diagonal)

        def correction(dv: Array, dy: Array) -> Pair:
            costs_left = movable * (costs + D * dv - constraints.transposed_times(dy))
            return solver.solve(prepared, factors, costs_left, rows - constraints.times(dv))

        return refined(correction, (costs, rows))

    usual = solve_with(Normal(persistent=False))
    troubled = solution.success & (mu > 0) & (usual.error > _INACCURATE)
    sturdy = run_if(troubled, lambda: solve_with(Augmented()), usual)
    (dv, dy), error, dv_error = select(sturdy.error < usual.error, sturdy, usual)
    whole = _departure_of_dropped(form, kept) < dependent
    # Rows with tiny sides can leave noise in `dy` that `dv` does not feel.
    converged = dv_error <= CONVERGED
    dv = or_nan(whole & (converged | (error < FAILED)), dv, rhs)
    dy = or_nan(whole & (error < jnp.where(converged, _MOST_NOISE, FAILED)), dy, rhs)
    return units.primal * units.columns[:n] * dv[:n], units.dual * units.rows * dy


def _departure_of_dropped(form: Form, kept: Array) -> Array:
    """How far the equalities that the central path leaves out are from following from the rest."""
    if (equalities := form.layout.equalities) == 0:
        return jnp.zeros(())
    dropped, movable = kept[:equalities] == 0, jnp.where(form.lower < form.upper, 1.0, 0)

    def measure() -> Array:
        A = Dense(form.A.dense()[:equalities])
        A = A.scaled(*equilibrate(form._replace(A=A), _SCALING_PASSES))
        gram = A.row_gram(movable)
        return departure(A, True, movable, gram, Independent.of(gram))

    return run_if(dropped.any(), measure)
