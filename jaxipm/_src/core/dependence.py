"""Rows that are combinations of earlier ones, as read off a Cholesky factor."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._src.core.cholesky import cholesky, cholesky_solve, safe_shift
from jaxipm._src.core.internal import Constraints
from jaxipm._src.core.matrix import Dense

_PROBES = 4


def dependent_rows(factor: Array, shift: float) -> Array:
    """Which pivots of a Gram matrix's factor owe their size to its relative `shift`.

    The shift's share of pivot `j` is the squared length of row `j` of `factor⁻¹ √shifts`, which a
    few fixed random probes estimate.
    """
    shifts = shift * jnp.square(factor).sum(axis=1)
    probes = np.random.default_rng(0).standard_normal((len(factor), _PROBES))
    probed = lax.linalg.triangular_solve(
        factor, jnp.sqrt(shifts)[:, None] * probes, left_side=True, lower=True
    )
    tiny = jnp.square(jnp.diagonal(factor)) < 300 * shifts
    return tiny | (jnp.square(probed).mean(axis=1) > 0.03)


class Redundancy(NamedTuple):
    """The equalities that follow from earlier ones. It is found once for a shared matrix."""

    kept: Array  # for each row: 0 if it is redundant, else 1
    factor: Array

    @classmethod
    def of(cls, constraints: Constraints) -> "Redundancy":
        rows, equalities = constraints.A.shape[0], constraints.equalities
        if equalities == 0:
            return cls(jnp.ones(rows), jnp.zeros((0, 0)))
        A = Dense(constraints.A.dense()[:equalities])
        gram = A.row_gram(constraints.movable[: constraints.columns])
        factor = cholesky(gram, jnp.zeros(equalities), _shift(gram))
        kept = ~dependent_rows(factor, _shift(gram)) & (jnp.diagonal(gram) > 0)
        return cls(jnp.pad(kept, (0, rows - equalities), constant_values=True) * 1.0, factor)

    def removed_from(self, constraints: Constraints) -> Constraints:
        """The constraints with zeros for the redundant rows."""
        return constraints._replace(A=constraints.A.scaled(self.kept, jnp.ones(constraints.columns)))

    def reconciled(self, b: Array) -> Array:
        """`b` with any disagreement among dependent rows spread over all of them."""
        if (equalities := len(self.factor)) == 0:
            return b
        shifts = _shift(self.factor) * jnp.square(self.factor).sum(axis=1)
        excess = shifts * cholesky_solve(self.factor, b[:equalities])
        return b.at[:equalities].add(jnp.where(self.kept.all(), 0, -excess))


def _shift(gram: Array) -> float:
    return 8 * safe_shift(gram)
