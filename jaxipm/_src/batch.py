"""The entry point for a batch of LPs."""

from typing import Any

import jax

from jaxipm._src.options import checked
from jaxipm._src.problem import LP, batch_size
from jaxipm._src.runtime.driver import Solve
from jaxipm._src.runtime.opaque import call
from jaxipm._src.solution import Solution


def solve_batch(lp: LP, *, method="auto", linear_solver="auto", start=None, tol=None, max_iter=None, vertex=False, trace=False) -> Solution:
    options, request = checked(lp, method=method, linear_solver=linear_solver, start=start, tol=tol, max_iter=max_iter, vertex=vertex, trace=trace)
    axes = jax.tree.map(lambda _: None, request)._replace(lp=lp.in_axes)
    return call(Solve(options), request, axes)
