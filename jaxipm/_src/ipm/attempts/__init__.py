"""Whole attempts at one LP. A solve is a series of them, each for the members that need it."""
