"""The parts of `benchmark_layers.py`. Each report is a table, and a list of missed targets."""
