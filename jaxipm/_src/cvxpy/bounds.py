"""CVXPY writes each bound of a variable as a row. This finds those rows."""

import numpy as np
import scipy.sparse


def find_bound_rows(
    A: scipy.sparse.csr_array, b: np.ndarray, equalities: int
) -> tuple[np.ndarray, np.ndarray]:
    """Split `A x ≤ b`, whose first rows are equalities. NaN stands for a value not yet known.

    Returns:
        Of shape `(2, n)`, a row `−x ≤ b` and a row `x ≤ b` for each variable, or -1 where there is
        none; and all other rows, in order.
    """
    singletons = equalities + np.flatnonzero(np.diff(A.indptr)[equalities:] == 1)
    columns, entries = A.indices[A.indptr[singletons]], A.data[A.indptr[singletons]]
    bound_rows = np.full((2, A.shape[1]), -1)
    for rows, sign in zip(bound_rows, (-1, 1), strict=True):
        rows[columns[entries == sign]] = singletons[entries == sign]
    below, above = np.append(b, np.inf)[bound_rows]
    # Bounds that cross stay rows, so that they get a tolerance and a certificate.
    bound_rows[:, -below > above] = -1
    return bound_rows, np.setdiff1d(np.arange(len(b)), bound_rows)
