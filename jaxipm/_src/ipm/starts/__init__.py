"""Starting points."""

from collections.abc import Callable

from jaxipm._src.ipm.scaled import Point, Problem
from jaxipm._src.ipm.starts import uniform
from jaxipm._src.ipm.starts.mehrotra import mehrotra_start

Start = Callable[[Problem], Point]

NAMED_STARTS: dict[str, Start] = {
    "mehrotra": mehrotra_start,
    "lustig": uniform.lustig_start,
    "row-sum": uniform.row_sum_start,
    "row-norm": uniform.row_norm_start,
    # That method's own, which users cannot name.
    "quasicentral": uniform.quasicentral_start,
}
