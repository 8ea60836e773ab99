"""Derivatives of a solve, by the implicit function theorem. docs/layers.md has the maths."""
