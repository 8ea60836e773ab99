"""The checks behind every claim, on the user's unscaled data. docs/guide.md has the formulas.

They run on JAX arrays inside a solve and on NumPy arrays on the host.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxipm._src.core.form import Answer, Form, to_form
from jaxipm._src.core.matrix import Matrix, line_sums
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status

DEFAULT_TOLERANCE = 1e-8
FLOAT32_TOLERANCE = 5e-7
CERTIFICATE_TOLERANCE = 1e-11
# The terms of a sum count this little towards its size. That covers their rounding, and gives a
# huge x with cancelling terms no way to hide a violation.
_TERM_WEIGHT = 1e-4
_FAR_BEYOND = 100.0
_ROUNDING = 1e-14
_TINY = 1e-300


class Sizes(NamedTuple):
    """What "small" means for this problem, where a right-hand side or a cost is zero.

    Each is 1, as in most solvers, unless the data is so small that 1 would let anything pass.
    """

    magnitudes: Matrix
    x: Any
    rows: Any
    columns: Any
    objective: Any
    most_cost: Any  # a bound on Σ|c x| for an x of the size of the data
    most_terms: Any  # how much of a row's terms may count towards its size
    invalid: Any
    crossed: Any


class Residuals(NamedTuple):
    """The three relative measures of an answer."""

    primal: Any
    dual: Any
    gap: Any

    @property
    def worst(self) -> Any:
        xp = _library(self.gap)
        worst = xp.maximum(xp.maximum(self.primal, self.dual), self.gap)
        return xp.where(xp.isnan(self.primal + self.dual + self.gap), xp.inf, worst)


def _library(array: Any) -> Any:
    return np if isinstance(array, np.ndarray | np.generic) else jnp


def _finite(values: Any) -> Any:
    xp = _library(values)
    return xp.where(xp.isinf(values), 0, values)


def tolerance(form: Form, tol: Any) -> Any:
    """The tolerance that claims are held to: float32 data cannot meet less than its rounding."""
    return _library(form.c).maximum(tol, FLOAT32_TOLERANCE) if form.layout.rounded else tol


def find_sizes(form: Form, wary: bool = False) -> Sizes:
    """Look the data over once.

    An iterate can drift along a ray of zero cost until its size hides an infeasibility. To the
    `wary`, an `x` far beyond the size of the data excuses no more than one within it.
    """
    xp = _library(form.c)
    magnitudes = form.A.map(abs)
    row_sums, column_sums = line_sums(magnitudes, xp)
    rows, columns = (xp.where(sums > 0, sums, 1) for sums in (row_sums, column_sums))

    def typical(sizes: Any) -> Any:
        most = xp.max(sizes)
        return xp.where(most > 0, most, 1)

    lower = xp.concatenate([form.lower, form.row_lower / rows])
    upper = xp.concatenate([form.upper, form.row_upper / rows])
    x_size = typical(xp.maximum(abs(_finite(lower)), abs(_finite(upper))))
    y_size = typical(abs(form.c) / columns)
    b_eq = form.row_lower[: form.layout.equalities]
    sides = [(form.lower, form.upper), (form.row_lower, form.row_upper)]
    lower, upper = (xp.concatenate(side) for side in zip(*sides, strict=True))
    return Sizes(
        magnitudes,
        x=xp.minimum(1, x_size),
        rows=xp.minimum(1, rows * x_size),
        columns=xp.minimum(1, columns * y_size),
        objective=xp.minimum(1, typical(abs(form.c)) * x_size),
        most_cost=abs(form.c).sum() * x_size,
        most_terms=_FAR_BEYOND * rows * x_size if wary else xp.full((), xp.inf),
        invalid=~xp.isfinite(xp.concatenate([form.c, row_sums, b_eq])).all()
        | (xp.isnan(lower) | xp.isnan(upper)).any()
        | xp.isnan(form.offset),
        crossed=((lower > upper) | (lower == xp.inf) | (upper == -xp.inf)).any(),
    )


def allowed_duals(duals: Any, lower: Any, upper: Any) -> Any:
    """The duals, less those whose sign points at a bound that is absent."""
    xp = _library(duals)
    return xp.where(xp.isinf(xp.where(duals > 0, lower, upper)), 0, duals)


def unblocked(direction: Any, lower: Any, upper: Any) -> Any:
    """The direction, less the entries that run into a bound."""
    xp = _library(direction)
    return xp.where(xp.isinf(xp.where(direction > 0, upper, lower)), direction, 0)


def _priced_bound(duals: Any, lower: Any, upper: Any) -> Any:
    return _finite(_library(duals).where(duals > 0, lower, upper))


def admissible(form: Form, answer: Answer) -> Answer:
    """The nearest answer with `x` in its bounds and duals of the right signs."""
    return Answer(
        _library(answer.x).clip(answer.x, form.lower, form.upper),
        allowed_duals(answer.y, form.row_lower, form.row_upper),
        allowed_duals(answer.z, form.lower, form.upper),
    )


def objective(form: Form, x: Any) -> Any:
    return (form.c * x).sum() + form.offset


def measure(form: Form, sizes: Sizes, answer: Answer, forgiven: Any = 0.0) -> Residuals:
    """The residuals and the gap of an admissible answer.

    The gap prices each violation of a row, unless it is within the fraction `forgiven`.
    """
    x, y, z = answer
    xp = _library(x)
    weight = 1.0 if form.layout.rounded else _TERM_WEIGHT
    row_weight = 1.0 if form.layout.constraints_rounded else _TERM_WEIGHT

    activity = form.A.times(x)
    nearest = xp.clip(activity, form.row_lower, form.row_upper)
    terms = xp.minimum(sizes.magnitudes.times(abs(x)), sizes.most_terms)
    row_size = sizes.rows + abs(nearest) + row_weight * terms
    imbalance = form.c - form.A.transposed_times(y) - z
    column_size = sizes.columns + abs(form.c) + weight * sizes.magnitudes.transposed_times(abs(y))

    # Primal less dual objective, summed without signs so that errors cannot cancel.
    violation = abs(activity - nearest)
    slack = abs(nearest - _priced_bound(y, form.row_lower, form.row_upper))
    row_gap = abs(y) * (slack + xp.maximum(violation - forgiven * (sizes.rows + abs(nearest)), 0))
    column_gap = abs(z * (x - _priced_bound(z, form.lower, form.upper))) + abs(x * imbalance)
    cost = (form.c * x).sum()
    value = xp.minimum(abs(cost), abs(cost + form.offset))
    gap_size = sizes.objective + value + weight * xp.minimum(abs(form.c * x).sum(), sizes.most_cost)
    return Residuals(
        primal=xp.max(violation / row_size, initial=0),
        dual=xp.max(abs(imbalance) / column_size),
        gap=(row_gap.sum() + column_gap.sum()) / gap_size,
    )


def _certificate_error(form: Form, violations: Any, terms: Any, gains: Any) -> Any:
    """How far a certificate is from proof. It holds below `CERTIFICATE_TOLERANCE`.

    Each violation is measured against the terms of its own sum, so the certificate is exact for
    a matrix that is this close in every entry. The slimmer its gain, the closer that must be.
    """
    xp = _library(gains)
    margin = gains.sum() / (abs(gains).sum() + _TINY)
    error = xp.max(abs(violations) / (terms + _TINY), initial=0) / xp.clip(1e6 * margin, 1e-3, 1)
    least_margin = FLOAT32_TOLERANCE / 2 if form.layout.rounded else 1e-11
    return xp.where((margin > least_margin) & ~xp.isnan(error), error, xp.inf)


def farkas(form: Form, sizes: Sizes, y: Any) -> tuple[Answer, Any]:
    """The certificate of infeasibility that multipliers `y` suggest, and its error."""
    xp = _library(y)
    y = allowed_duals(y, form.row_lower, form.row_upper)
    balance, terms = -form.A.transposed_times(y), sizes.magnitudes.transposed_times(abs(y))
    # Rounding noise must not be priced at a huge bound.
    z = allowed_duals(
        xp.where(abs(balance) > _ROUNDING * terms / 10, balance, 0), form.lower, form.upper
    )
    gains = xp.concatenate(
        [
            y * _priced_bound(y, form.row_lower, form.row_upper),
            z * _priced_bound(z, form.lower, form.upper),
        ]
    )
    most = xp.maximum(xp.max(abs(xp.concatenate([y, z]))), _TINY)
    certificate = Answer(xp.zeros_like(z), y / most, z / most)
    return certificate, _certificate_error(form, balance - z, terms, gains)


def ray(form: Form, sizes: Sizes, x: Any) -> tuple[Any, Any]:
    """The ray of descent that a direction `x` suggests, and its error."""
    xp = _library(x)
    x = unblocked(x, form.lower, form.upper)
    x = x / xp.maximum(xp.max(abs(x)), _TINY)
    change = form.A.times(x)
    violations = change - unblocked(change, form.row_lower, form.row_upper)
    return x, _certificate_error(form, violations, sizes.magnitudes.times(abs(x)), -form.c * x)


def recheck(lp: LP, solution: Solution, tol: float | None = None) -> Solution:
    """Check the claim of a solution on the host, and make it `NUMERICAL_ERROR` if it fails.

    An optimum gets its objective and residuals anew. For `UNBOUNDED`, the ray is checked, and the
    caller answers for the feasible point.
    """
    with np.errstate(all="ignore"):
        form = to_form(lp, xp=np)
        sizes, sense = find_sizes(form), form.layout.sense
        x, z = np.asarray(solution.x, float), np.asarray(solution.z, float)
        y = np.concatenate([solution.y_eq, solution.y_ub]).astype(float)
        if solution.status == Status.INFEASIBLE:
            holds = sizes.crossed or farkas(form, sizes, y)[1] <= CERTIFICATE_TOLERANCE
        elif solution.status == Status.UNBOUNDED:
            holds = ray(form, sizes, x)[1] <= CERTIFICATE_TOLERANCE
        elif solution.status == Status.OPTIMAL:
            answer = admissible(form, Answer(x, sense * y, sense * z))
            limit = tolerance(form, DEFAULT_TOLERANCE if tol is None else tol)
            residuals = measure(form, sizes, answer, forgiven=limit)
            holds = residuals.worst <= limit and not sizes.crossed
            solution = dataclasses.replace(solution, **report(form, answer, residuals))
        else:
            return solution
    if holds:
        return solution
    return dataclasses.replace(solution, status=np.asarray(Status.NUMERICAL_ERROR, np.int32))


def report(form: Form, answer: Answer, residuals: Residuals) -> dict[str, Any]:
    """The fields of a `Solution` that describe an answer, in the user's sense."""
    equalities = form.layout.equalities

    def signed(values: Any) -> Any:
        return values if form.layout.sense > 0 else 0.0 - values  # negating would give -0.0

    y = signed(answer.y)
    return {
        "x": answer.x,
        "objective": signed(objective(form, answer.x)),
        "y_eq": y[:equalities],
        "y_ub": y[equalities:],
        "z": signed(answer.z),
        "primal_residual": residuals.primal,
        "dual_residual": residuals.dual,
        "gap": residuals.gap,
    }
