"""Starting points."""

from collections.abc import Callable

from jaxipm._src.ipm.internal import Point, Problem
from jaxipm._src.ipm.starts.first_order import first_order_start
from jaxipm._src.ipm.starts.mehrotra import least_squares, mehrotra_start
from jaxipm._src.ipm.starts.typical import typical_start
from jaxipm._src.ipm.starts.uniform import (
    lustig_start,
    quasicentral_start,
    row_norm_start,
    row_sum_start,
)

__all__ = [
    "NAMED_STARTS",
    "Start",
    "first_order_start",
    "least_squares",
    "mehrotra_start",
    "typical_start",
]

Start = Callable[[Problem], Point]

NAMED_STARTS: dict[str, Start] = {
    "mehrotra": mehrotra_start,
    "lustig": lustig_start,
    "row-sum": row_sum_start,
    "row-norm": row_norm_start,
    # That method's own, which users cannot name.
    "quasicentral": quasicentral_start,
}
