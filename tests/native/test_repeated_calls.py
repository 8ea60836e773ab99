"""A small call that is repeated takes a compiled route, and a made-up LP none at all."""

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import LP
from jaxipm._src.runtime import engines
from tests.engines import native_library


@pytest.fixture(autouse=True)
def native():
    native_library()


def test_a_loop_may_overwrite_its_arrays(x64):
    sides = np.zeros(1)
    lp = LP([1.0, 2.0], A_eq=[[1, 1]], b_eq=sides)
    solutions = []
    for demand in range(1, 80):
        sides[0] = demand
        solutions.append(jaxipm.solve(lp))
    assert {each.x.dtype for each in solutions} == {np.dtype(float if x64 else "float32")}
    np.testing.assert_allclose([each.objective for each in solutions], range(1, 80), rtol=1e-6)


def test_a_loop_goes_on_where_xla_cannot_call_the_library(monkeypatch):
    monkeypatch.setattr(engines, "_try_handler", lambda: "this jaxlib cannot call its library")
    engines.obstacle.cache_clear()
    try:
        lp = LP([1.0, 2.0], A_eq=[[1, 1]], b_eq=3)
        objectives = [jaxipm.solve(lp, engine="native").objective for _ in range(80)]
    finally:
        engines.obstacle.cache_clear()
    np.testing.assert_allclose(objectives, 3)


@pytest.mark.parametrize("name", ["A_eq", "b_eq", "upper"])
def test_arrays_that_a_tree_map_has_cut_short_are_refused(name):
    lp = LP(np.ones(5), A_eq=np.ones((4, 5)), b_eq=np.ones(4), upper=np.ones(5))
    cut = jax.tree.map(lambda leaf: leaf[..., :2] if leaf is getattr(lp, name) else leaf, lp)
    with pytest.raises(ValueError, match=f"{name} has shape"):
        jaxipm.solve(cut)
