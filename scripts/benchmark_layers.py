"""Time an LP layer's forward pass, and its forward and backward passes, beside other libraries.

The layer maps a batch of costs to the minimisers of `c·x − μ Σ log x` with `A x = b`, and the loss
is a fixed linear function of those. The gradient is compared with one from Newton's method on the
dual, in NumPy. The last row is the exact layer, differentiated by `b`.

    python scripts/benchmark_layers.py [--layer paths|dense] [--batch 256] [--smoothing 0.1]
"""

import argparse
import functools
import importlib.util
import timeit
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import linprog
from shortest_path import grid_constraints

import jaxipm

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


def cvxpylayers_layer(task: Task) -> Layer:
    import cvxpy
    from cvxpylayers.jax import CvxpyLayer

    x, c = cvxpy.Variable(task.A.shape[1]), cvxpy.Parameter(task.A.shape[1])
    barrier = cvxpy.Minimize(c @ x - task.mu * cvxpy.sum(cvxpy.log(x)))
    layer = CvxpyLayer(cvxpy.Problem(barrier, [task.A @ x == task.b]), [c], [x])
    return lambda costs: layer(costs)[0]


def measure(
    name: str, layer: Layer, point: Any, task: Task, expected: np.ndarray, repeats: int
) -> None:
    """Print one row. Each time is the best of `repeats` calls, after one that compiles."""

    def loss(point: Array) -> Array:
        return (layer(point) * task.weights).sum()

    passes = [loss, jax.value_and_grad(loss)]
    if name == "cvxpylayers":  # it solves on the host, where it cannot be compiled
        repeats = 1
    else:
        passes = [jax.jit(function) for function in passes]
    point = jnp.asarray(point)
    calls = [lambda f=f: jax.block_until_ready(f(point)) for f in passes]
    _, (_, gradient) = (call() for call in calls)
    # The two take turns, so that a change in the machine's load meets both.
    times = [[timeit.timeit(call, number=1) for call in calls] for _ in range(repeats)]
    forward, both = 1e6 * np.min(times, axis=0) / len(task.costs)
    error = np.abs(gradient - expected).max() / np.abs(expected).max()
    print(f"| {name} | {forward:,.0f} | {both:,.0f} | {both / forward:.2f} | {error:.0e} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--layer", choices=["paths", "dense"], default="paths")
    parser.add_argument("--batch", type=int, default=256)
    parser.add_argument("--smoothing", type=float, default=0.1)
    parser.add_argument("--repeats", type=int, default=10)
    arguments = parser.parse_args()
    if not min(arguments.batch, arguments.smoothing, arguments.repeats) > 0:
        parser.error("--batch, --smoothing and --repeats must be above 0")
    jax.config.update("jax_enable_x64", True)

    task = make_task(arguments.layer, arguments.batch, arguments.smoothing)
    expected, repeats = reference_gradient(task), arguments.repeats
    m, n = task.A.shape
    print(f"{arguments.batch} LPs of {m} × {n}, μ = {task.mu}, on {jax.default_backend()}\n")
    print("| layer | forward, µs per LP | with backward | ratio | gradient error |")
    print("| --- " * 5 + "|")
    layers = {"jaxipm": jaxipm_layer, "qpax": qpax_layer, "cvxpylayers": cvxpylayers_layer}
    for name, build in layers.items():
        if importlib.util.find_spec(name):
            measure(name, build(task), task.costs, task, expected, repeats)
        else:
            print(f"| {name} | not installed | | | |")
    expected = exact_reference_gradient(task)
    measure("jaxipm, exact", exact_layer(task), generic_b(task), task, expected, repeats)


if __name__ == "__main__":
    main()
