"""The ways to solve a Newton system, behind the interface in `base.py`."""

from jaxipm._src.ipm.linear_solvers.augmented import Augmented
from jaxipm._src.ipm.linear_solvers.base import LinearSolver
from jaxipm._src.ipm.linear_solvers.normal import Normal
from jaxipm._src.ipm.linear_solvers.partitioned import Partitioned
from jaxipm._src.ipm.linear_solvers.schur import Schur
from jaxipm._src.ipm.linear_solvers.stable import Stable
from jaxipm._src.ipm.linear_solvers.switching import Switching
from jaxipm._src.ipm.tuning import AUGMENTED_UP_TO

NAMED_SOLVERS: dict[str, LinearSolver] = {
    "normal": Normal(),
    "augmented": Augmented(),
    "stable": Stable(),
    "partitioned": Partitioned(),
    "schur": Schur(),
}


def linear_solver(name: str, rows: int, columns: int) -> LinearSolver:
    """The solver of that name. `auto` goes by shape first, then by the residuals of its solves."""
    if name != "auto":
        return NAMED_SOLVERS[name]
    return Switching(Normal(), Augmented()) if rows + columns <= AUGMENTED_UP_TO else Normal()


def sturdiest(rows: int, columns: int) -> LinearSolver:
    """The most accurate solver that a problem of this shape can afford."""
    return Augmented() if rows + columns <= AUGMENTED_UP_TO else Normal()
