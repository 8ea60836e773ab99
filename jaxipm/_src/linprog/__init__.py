"""A stand-in for `scipy.optimize.linprog`."""

from jaxipm._src.linprog.interface import linprog

__all__ = ["linprog"]
