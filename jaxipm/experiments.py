"""Sweeps over many problems, and plots. The plots need Matplotlib, from the `plot` extra."""

from jaxipm._src.experiments.results import Results, load, sweep
from jaxipm._src.experiments.solve_plots import plot_central_path, plot_convergence
from jaxipm._src.experiments.sweep_plots import performance_profile, plot

__all__ = [
    "Results",
    "load",
    "performance_profile",
    "plot",
    "plot_central_path",
    "plot_convergence",
    "sweep",
]
