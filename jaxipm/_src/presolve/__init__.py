"""Solving where the data is concrete, so that its values may decide the shapes.

Data takes one way: `LP` → `RowForm` → presolve → engine → postsolve → check → `Solution`.
"""

from jaxipm._src.presolve.driver import HOST_OPTIONS, solve_on_host

__all__ = ["HOST_OPTIONS", "solve_on_host"]
