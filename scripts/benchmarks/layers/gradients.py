"""A layer's forward pass, and its forward and backward passes, beside other libraries.

The smoothed layer maps a batch of costs to the minimisers of `c·x − μ Σ log x` with `A x = b`. The
exact one maps `b` to the optima. The loss is a fixed linear function of those points.
"""

import functools
import importlib.util
import timeit
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import linprog
from shortest_path import grid_constraints

import jaxipm
from benchmarks.markdown import table
from jaxipm._src.compat import float64

# The peers get only the first members, since the whole batch would take most of a minute.
_PEER_BATCHES = {"qpax": 32, "cvxpylayers": 16}

Layer = Callable[[Array], Array]


class Task(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    costs: np.ndarray
    weights: np.ndarray  # of the loss
    mu: float


def make_task(layer: str, batch: int, mu: float) -> Task:
    random = np.random.default_rng(0)
    if layer == "paths":
        # The other libraries need independent rows.
        A, b = (array[:-1] for array in grid_constraints(5))
    else:
        A = random.standard_normal((32, 64))
        b = A @ random.uniform(0.5, 1.5, 64)
    shape = batch, A.shape[1]
    return Task(A, b, random.uniform(0.5, 1.5, shape), random.standard_normal(shape), mu)


def reference_gradient(task: Task) -> np.ndarray:
    """Damped Newton steps on `b·y + μ Σ log(c − Aᵀy)`, then the implicit function theorem."""
    A, b, costs, weights, mu = task

    def member(c: np.ndarray, w: np.ndarray) -> np.ndarray:
        y = np.zeros(len(b))
        for _ in range(100_000):
            x = mu / (c - y @ A)
            theta = x**2 / mu
            hessian, residual = (A * theta) @ A.T, b - A @ x
            step = np.linalg.solve(hessian, residual)
            decrement = np.sqrt(abs(step @ residual) / mu)
            if decrement < 1e-11:
                return theta * (np.linalg.solve(hessian, A @ (theta * w)) @ A - w)
            y += step / (1 + decrement)
        raise RuntimeError("the reference did not converge: use a larger --smoothing")

    return np.array([member(c, w) for c, w in zip(costs, weights, strict=True)])


def exact_reference_gradient(task: Task) -> np.ndarray:
    """The gradient by `b`, from the optimal basis that HiGHS finds."""

    def member(c: np.ndarray, w: np.ndarray) -> np.ndarray:
        basic = linprog(c, A_eq=task.A, b_eq=generic_b(task)).x > 0
        return np.linalg.solve(task.A[:, basic].T, w[basic])

    return np.sum([member(c, w) for c, w in zip(task.costs, task.weights, strict=True)], axis=0)


def generic_b(task: Task) -> np.ndarray:
    """A right-hand side at which no vertex is degenerate, so the exact derivative exists."""
    A = task.A
    return task.b + A @ np.random.default_rng(1).uniform(0, 0.1, A.shape[1])


def jaxipm_layer(task: Task) -> Layer:
    def layer(c: Array) -> Array:
        return jaxipm.solve_batch(jaxipm.LP(c, A_eq=task.A, b_eq=task.b), smoothing=task.mu).x

    return layer


def exact_layer(task: Task) -> Layer:
    return lambda b: jaxipm.solve_batch(jaxipm.LP(task.costs, A_eq=task.A, b_eq=b)).x


def qpax_layer(task: Task) -> Layer:
    """It returns the exact optimum, with the derivative of the central path at `target_kappa`."""
    import qpax

    n = task.A.shape[1]
    constraints = jnp.asarray(task.A), jnp.asarray(task.b), -jnp.eye(n), jnp.zeros(n)
    solve = functools.partial(qpax.solve_qp_primal, target_kappa=task.mu)
    return jax.vmap(lambda c: solve(jnp.zeros((n, n)), c, *constraints))


def cvxpy_model(task: Task, barrier: bool = False) -> tuple[Any, list[Any], list[Any]]:
    """The problem, its parameters `c` and `b`, and its variable."""
    import cvxpy as cp

    m, n = task.A.shape
    x, c, b = cp.Variable(n, nonneg=not barrier), cp.Parameter(n), cp.Parameter(m)
    objective = c @ x - task.mu * cp.sum(cp.log(x)) if barrier else c @ x
    return cp.Problem(cp.Minimize(objective), [task.A @ x == b]), [c, b], [x]


def our_cvxpy_layer(task: Task, exact: bool) -> Layer:
    layer = jaxipm.cvxpy.Layer(*cvxpy_model(task))
    if exact:
        return lambda b: layer(task.costs, b)[0][0]
    return lambda c: layer(c, task.b, smoothing=task.mu)[0][0]


def cvxpylayers_layer(task: Task, exact: bool) -> Layer:
    from cvxpylayers.jax import CvxpyLayer

    layer = CvxpyLayer(*cvxpy_model(task, barrier=not exact))
    if exact:
        return lambda b: layer(jnp.asarray(task.costs), b)[0]
    return lambda c: layer(c, jnp.asarray(task.b))[0]


# The title, the package that it needs, whether it is exact, and its maker.
LAYERS = [
    ("jaxipm", "jaxipm", False, jaxipm_layer),
    ("jaxipm.cvxpy.Layer", "cvxpy", False, functools.partial(our_cvxpy_layer, exact=False)),
    ("qpax", "qpax", False, qpax_layer),
    ("cvxpylayers", "cvxpylayers", False, functools.partial(cvxpylayers_layer, exact=False)),
    ("jaxipm", "jaxipm", True, exact_layer),
    ("jaxipm.cvxpy.Layer", "cvxpy", True, functools.partial(our_cvxpy_layer, exact=True)),
    ("cvxpylayers", "cvxpylayers", True, functools.partial(cvxpylayers_layer, exact=True)),
]


def measure(
    layer: Layer, point: Any, task: Task, expected: np.ndarray, repeats: int, compiles: bool
) -> list[str]:
    """Each time is the best of `repeats` calls, after one that compiles."""

    def loss(point: Array) -> Array:
        return (layer(point) * task.weights).sum()

    passes = [jax.jit(f) if compiles else f for f in (loss, jax.value_and_grad(loss))]
    point = jnp.asarray(point)
    calls = [lambda f=f: jax.block_until_ready(f(point)) for f in passes]
    _, (_, gradient) = (call() for call in calls)
    # The two take turns, so that a change in the machine's load meets both.
    times = [[timeit.timeit(call, number=1) for call in calls] for _ in range(repeats)]
    forward, both = 1e6 * np.min(times, axis=0) / len(task.costs)
    error = np.abs(gradient - expected).max() / np.abs(expected).max()
    return [f"{forward:,.0f}", f"{both:,.0f}", f"{error:.0e}"]


def rows(task: Task, repeats: int) -> Iterator[list[str]]:
    @functools.cache
    def first(size: int | None, exact: bool) -> tuple[Task, np.ndarray]:
        part = task._replace(costs=task.costs[:size], weights=task.weights[:size])
        return part, (exact_reference_gradient if exact else reference_gradient)(part)

    for title, package, exact, make in LAYERS:
        cells = ["not installed", "", ""]
        if importlib.util.find_spec(package):
            part, expected = first(_PEER_BATCHES.get(package), exact)
            point = generic_b(part) if exact else part.costs
            # cvxpylayers solves on the host, where it cannot be compiled.
            compiles = package != "cvxpylayers"
            cells = measure(make(part), point, part, expected, repeats if compiles else 2, compiles)
        yield ["exact, by `b`" if exact else "smoothed, by `c`", title, *cells]


def report(layer: str, batch: int, mu: float, repeats: int) -> tuple[str, list[str]]:
    task = make_task(layer, batch, mu)
    head = ["derivative", "layer", "forward, µs per LP", "with backward", "gradient error"]
    with float64():
        body = table(head, [*rows(task, repeats)])
    m, n = task.A.shape
    fewer = ", ".join(f"{min(size, batch)} for {name}" for name, size in _PEER_BATCHES.items())
    return f"{batch} LPs of {m} × {n} ({fewer}), μ = {mu}\n\n{body}", []
