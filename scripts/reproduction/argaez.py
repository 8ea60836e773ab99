"""Argáez and Velázquez: Table 1."""

import dataclasses

import jax.numpy as jnp
from benchmarks.markdown import table

from jaxipm._src.ipm.methods.base import Step
from jaxipm._src.ipm.methods.quasicentral import Memory, Quasicentral, proximity, searched_step
from jaxipm._src.ipm.newton import Newton
from jaxipm._src.ipm.scaled import Point, Problem

from .netlib import Netlib
from .runs import Tables, Variant


@dataclasses.dataclass(frozen=True)
class AsPublished(Quasicentral):
    """With the rule for μ of section 4. The paper leaves γ, τ and the first μ open."""

    def init(self, problem: Problem, point: Point) -> tuple[Point, Memory]:
        point, memory = super().init(problem, point)
        return point, memory._replace(mu=0.1 * memory.mu, near=jnp.array(False))

    def step(self, newton: Newton, memory: Memory) -> Step:
        mu = jnp.where(
            memory.near, 0.01 * proximity(newton.problem, newton.point, memory), memory.mu
        )
        return searched_step(newton, memory._replace(mu=mu), jnp.array(0.99), jnp.array(0.9))


_PUBLISHED = {
    "afiro": 9,
    "blend": 16,
    "adlittle": 18,
    "sc205": 15,
    "sc50a": 11,
    "sc50b": 10,
    "scsd1": 12,
    "scsd6": 15,
    "scagr7": 15,
    "sctap1": 23,
}
_VARIANTS = {
    "`quasicentral`": Variant("quasicentral"),
    "with the paper's γ and μ": Variant(AsPublished()),
}


def tables(netlib: Netlib) -> Tables:
    rows = [["published", *map(str, _PUBLISHED.values()), str(sum(_PUBLISHED.values()))]]
    for label, variant in _VARIANTS.items():
        runs = [netlib.outcome(name, variant) for name in _PUBLISHED]
        total = str(sum(run.iterations for run in runs)) if all(r.solved for r in runs) else "-"
        rows.append([label, *map(str, runs), total])
    yield "Quasicentral iterations", table(["", *_PUBLISHED, "total"], rows)
