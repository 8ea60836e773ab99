"""Solving one LP on the host, outside any JAX transform, where its values may decide the shapes."""

from jaxipm._src.presolve.driver import HOST_OPTIONS, solve_on_host

__all__ = ["HOST_OPTIONS", "solve_on_host"]
