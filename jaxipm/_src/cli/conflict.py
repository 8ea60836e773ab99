"""A Farkas certificate that a person can read.

That of an interior-point method gives some weight to every constraint that can take one. A vertex
of the set of certificates uses an irreducible infeasible subset (Gleeson and Ryan, 1990).
"""

import dataclasses

import numpy as np
import scipy.sparse

from jaxipm._src.presolve import solve_on_host
from jaxipm._src.problem import LP
from jaxipm._src.solution import Solution, Status
from jaxipm._src.sparse import SparseMatrix, to_scipy
from jaxipm._src.verify import recheck

# A weight this far below the largest is what rounding has left of a zero.
_NEGLIGIBLE = 1e-12


def with_small_certificate(
    lp: LP, solution: Solution, lower: np.ndarray, upper: np.ndarray
) -> Solution:
    """The solution with a certificate of few entries, if one passes the check, or else as it is.

    `lower` and `upper` are the bounds, and then the sides of `A_eq` and `A_ub`.
    """
    duals = np.concatenate([solution.z, solution.y_eq, solution.y_ub])
    used, n = np.flatnonzero(duals), len(lp.c)
    if len(used) < 2:
        return solution
    blocks = [to_scipy(A) for A in (lp.A_eq, lp.A_ub) if A is not None]
    normals = scipy.sparse.vstack([scipy.sparse.identity(n), *blocks], format="csr")[used]
    signs = np.sign(duals[used])
    sides = np.where(signs > 0, lower[used], upper[used])
    system = scipy.sparse.vstack([normals.T, sides[None] / np.abs(sides).max()]).multiply(signs)
    # Costs with no ties make the optimum a vertex.
    costs = 1 + np.random.default_rng(0).random(len(used))
    try:
        found = solve_on_host(LP(costs, A_eq=SparseMatrix.of(system), b_eq=np.eye(1, n + 1, n)[0]))
    except (MemoryError, ValueError):  # Its factor may be too large, though the model's was not.
        return solution
    if not found.success:
        return solution
    weights = found.x / found.x.max()
    duals[used] = np.where(weights > _NEGLIGIBLE, signs * weights, 0.0)
    z, y_eq, y_ub = np.split(duals, [n, n + len(solution.y_eq)])
    small = dataclasses.replace(solution, z=z, y_eq=y_eq, y_ub=y_ub)
    return small if recheck(lp, small).status == Status.INFEASIBLE else solution
