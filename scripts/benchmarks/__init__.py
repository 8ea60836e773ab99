"""The parts of `benchmark.py` and `targets.py`. Importing this package loads no NumPy or JAX."""
