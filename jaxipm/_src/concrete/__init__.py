"""Solving where the data is concrete, so that its values may decide the shapes.

Data takes one way: `LP` → `RowForm` → presolve → engine → postsolve → check → `Solution`.
"""

from jaxipm._src.concrete.driver import CONCRETE_OPTIONS, solve_concrete

__all__ = ["CONCRETE_OPTIONS", "solve_concrete"]
