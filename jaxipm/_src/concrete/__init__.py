"""Solving where the data is concrete, so that its values may decide the shapes.

Data takes one way: `LP` → `RowForm` → presolve → pad → `solve` → postsolve → check → `Solution`.
"""

from jaxipm._src.concrete.driver import solve_concrete
from jaxipm._src.concrete.sparse import densify

__all__ = ["densify", "solve_concrete"]
