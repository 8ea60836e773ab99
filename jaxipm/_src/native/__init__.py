"""The native engine: `auto` in C++, with one LP in each SIMD lane and sizes given at run time.

`kernel/` is the solver, and `host/` what runs it on a CPU. Python builds, loads and calls it.
"""
