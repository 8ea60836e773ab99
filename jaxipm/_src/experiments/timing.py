"""The time that a solve takes, with compilation apart."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.monitoring

T = TypeVar("T")


class Timed(NamedTuple, Generic[T]):
    result: T
    solve_seconds: float
    compile_seconds: float


def timed(solve: Callable[[], T]) -> Timed[T]:
    """Runs `solve`, and once more if it had to compile: the difference is the compile time.

    A warm-up alone would not do, because a rescue is compiled when a problem first needs it.
    """
    compilations = _compilations()
    before = compilations.count
    result, first = _clock(solve)
    if compilations.count == before:
        return Timed(result, first, 0.0)
    result, second = _clock(solve)
    return Timed(result, second, max(first - second, 0.0))


def _clock(solve: Callable[[], T]) -> tuple[T, float]:
    began = time.perf_counter()
    result = jax.block_until_ready(solve())
    return result, time.perf_counter() - began


class _Compilations:
    count = 0

    def __call__(self, event: str, duration_secs: float, **_: Any) -> None:
        self.count += event.endswith("/backend_compile_duration")


@functools.cache
def _compilations() -> _Compilations:
    # One listener for the life of the process: older JAX has no public way to remove one.
    listener = _Compilations()
    jax.monitoring.register_event_duration_secs_listener(listener)
    return listener
