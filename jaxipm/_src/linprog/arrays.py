"""Read SciPy's array arguments, raising the exception types that SciPy raises."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from jaxipm._src.problem import LP
from jaxipm._src.sparse import SparseMatrix, leaf_of, with_leaf

_INVALID = "Invalid input for linprog:"


def read_problem(c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any) -> LP:
    """The problem in float64, with both matrices present and a pair of bounds for each variable."""
    if c is None:
        raise TypeError(f"{_INVALID} c must be a 1-D array of costs, not None")
    c = read_vector("c", c)
    n = len(c)
    if n == 0:
        raise ValueError(f"{_INVALID} c must be a 1-D array with at least one entry")
    A_ub = _read_matrix("A_ub", A_ub, n)
    b_ub = read_vector("b_ub", b_ub, A_ub.shape[0], "row of A_ub", may_be_infinite=True)
    A_eq = _read_matrix("A_eq", A_eq, n)
    b_eq = read_vector("b_eq", b_eq, A_eq.shape[0], "row of A_eq")
    lower, upper = _read_bounds(bounds, n)
    # All is checked, and to do so again would take a tenth of the time of a small problem.
    return LP.tree_unflatten(False, (c, A_eq, b_eq, A_ub, b_ub, None, lower, upper, np.zeros(())))


def read_vector(
    name: str, value: Any, size: int | None = None, owner: str = "", may_be_infinite: bool = False
) -> np.ndarray:
    """A vector, from any array with at most one axis longer than 1."""
    given = _as_floats(name, [] if value is None else value, rank=1)
    vector = np.atleast_1d(given.squeeze())
    if vector.ndim != 1:
        raise ValueError(f"{_INVALID} {name} must be a 1-D array, but has shape {given.shape}")
    if size is not None and len(vector) != size:
        raise ValueError(
            f"{_INVALID} {name} must be a 1-D array with one value for each {owner}, "
            f"so {size} in all, but has {len(vector)}"
        )
    _require_finite(name, vector[vector != np.inf] if may_be_infinite else vector)
    return vector


def _read_matrix(name: str, value: Any, n: int) -> np.ndarray | SparseMatrix:
    if value is None:
        return np.zeros((0, n))
    if issparse(value):
        value = SparseMatrix.of(value) if value.ndim == 2 else value.toarray()
    matrix = with_leaf(value, _as_floats(name, leaf_of(value), rank=2))
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise ValueError(
            f"{_INVALID} {name} must have exactly two dimensions, and a column for each of the "
            f"{n} entries of c, but has shape {matrix.shape}"
        )
    _require_finite(name, leaf_of(matrix))
    return matrix


def _read_bounds(bounds: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        pairs = np.atleast_2d(np.array([] if bounds is None else bounds, dtype=float))
    except (TypeError, ValueError) as error:
        raise type(error)(f"{_INVALID} unable to interpret bounds: {error}") from None
    if pairs.shape == (1, 0):
        pairs = np.array([[0.0, np.inf]])
    if pairs.shape in ((1, 2), (2, 1)):
        pairs = np.tile(pairs.ravel(), (n, 1))
    if pairs.shape != (n, 2):
        raise ValueError(
            f"{_INVALID} unable to interpret bounds of shape {pairs.shape}; "
            f"provide a {n} x 2 array, or one (min, max) pair for all variables"
        )
    lower, upper = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T  # None became NaN
    return lower, upper


def _as_floats(name: str, value: Any, rank: int) -> np.ndarray:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{_INVALID} {name} must be a {rank}-D array of numerical values: {error}"
        ) from None


def _require_finite(name: str, array: np.ndarray) -> None:
    if not np.isfinite(array).all():
        raise ValueError(f"{_INVALID} {name} must not contain values inf, nan, or None")
