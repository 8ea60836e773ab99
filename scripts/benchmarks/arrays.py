"""A batch spelt out in full, for the peers and the check."""

from typing import Any, NamedTuple

import numpy as np

from jaxipm import LP


class Arrays(NamedTuple):
    """Minimise `c·x` subject to `A x = b`, `G x ≤ h` and `lower ≤ x ≤ upper`.

    Absent rows are empty, absent bounds infinite, and shared arrays are views with a batch axis.
    """

    c: Any
    A: Any
    b: Any
    G: Any
    h: Any
    lower: Any
    upper: Any

    @classmethod
    def of(cls, lp: LP) -> "Arrays":
        count, n = lp.c.shape

        def rows(matrix: Any, side: Any) -> tuple[Any, Any]:
            if matrix is None:
                matrix, side = np.zeros((0, n)), np.zeros(0)
            m = matrix.shape[-2]
            return np.broadcast_to(matrix, (count, m, n)), np.broadcast_to(side, (count, m))

        bounds = (
            np.broadcast_to(absent if bound is None else bound, (count, n))
            for bound, absent in ((lp.lower, -np.inf), (lp.upper, np.inf))
        )
        return cls(lp.c, *rows(lp.A_eq, lp.b_eq), *rows(lp.A_ub, lp.b_ub), *bounds)

    def members(self) -> list["Arrays"]:
        return [Arrays(*(np.array(part) for part in member)) for member in zip(*self, strict=True)]

    def with_bounds_as_rows(self) -> tuple[Any, Any]:
        """`G` and `h` of one member, followed by a row for each finite bound."""
        identity = np.eye(len(self.c))
        low, high = np.isfinite(self.lower), np.isfinite(self.upper)
        G = np.vstack([self.G, -identity[low], identity[high]])
        return G, np.concatenate([self.h, -self.lower[low], self.upper[high]])


def only_costs_vary(lp: LP) -> bool:
    axes = vars(lp.in_axes)
    return [name for name in axes if name != "maximize" and axes[name] == 0] == ["c"]
