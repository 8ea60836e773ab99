"""Derivatives of a solve, by the implicit function theorem. `tangents.py` has the maths."""
