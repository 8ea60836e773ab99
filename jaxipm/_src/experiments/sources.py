"""Where the problems of a sweep come from, in blocks that are loaded only when needed."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxipm._src.compat import float64
from jaxipm._src.draws import fold_in
from jaxipm._src.experiments.rows import ERROR, STATUS_NAMES, Rows, make_rows
from jaxipm._src.experiments.settings import Generated, ModelFiles, Size, size_name
from jaxipm._src.experiments.timing import timed
from jaxipm._src.formats import read
from jaxipm._src.formats.errors import locate
from jaxipm._src.generators import Optimum, draw_batch
from jaxipm._src.presolve import solve_on_host
from jaxipm._src.problem import LP, row_count
from jaxipm._src.solution import Solution
from jaxipm._src.solve import solve_batch

# A block is what is in memory at once, and the most that a killed sweep loses.
_BLOCK_ENTRIES = 2**22
_LARGEST_BLOCK = 2**13


def blocks(problems: Generated | ModelFiles) -> Iterator[GeneratedBlock | ModelBlock]:
    if isinstance(problems, Generated):
        return generated_blocks(problems)
    return (ModelBlock(Path(problems.folder, name), i) for i, name in enumerate(problems.names))


def generated_blocks(problems: Generated) -> Iterator[GeneratedBlock]:
    """Blocks of equal length within each size, so that each size is compiled once."""
    for m, n in problems.sizes:
        longest = max(1, min(_LARGEST_BLOCK, _BLOCK_ENTRIES // (m * n)))
        block_count = -(-problems.count // longest)
        length = -(-problems.count // block_count)
        for first in range(0, problems.count, length):
            yield GeneratedBlock(problems, (m, n), first, length)


class GeneratedBlock:
    """Consecutive generated problems of one size. Those past the count are drawn and dropped."""

    def __init__(self, problems: Generated, size: Size, first: int, length: int) -> None:
        self._problems, self._length = problems, length
        self.size: Size = size
        self.label = size_name(size)
        self.indices = np.arange(first, min(first + length, problems.count))

    @functools.cached_property
    def names(self) -> list[str]:
        return [f"{self.label}-{index:06d}" for index in self.indices.tolist()]

    @functools.cached_property
    def drawn(self) -> tuple[LP, Optimum]:
        with float64():
            # These are `jax.random.key` and `fold_in`, which would be compiled.
            seed = np.array(divmod(self._problems.seed, 2**32), np.uint32)
            words = jax.device_put(functools.reduce(fold_in, self.size, seed))
            key = jax.random.wrap_key_data(words, impl="threefry2x32")
            family, first = self._problems.family(self.size), int(self.indices[0])
            lps, optimum = draw_batch(key, family, first, self._length)
            return jax.block_until_ready(lps), jax.tree.map(np.asarray, optimum)

    def solve(self, options: dict[str, Any]) -> Rows:
        lps, optimum = self.drawn
        with float64():
            run = timed(lambda: solve_batch(lps, **options))
        kept = slice(len(self.indices))
        solution, optimum = jax.tree.map(np.asarray, run.result)[kept], optimum[kept]
        compile_seconds = np.zeros(len(self.indices))
        compile_seconds[0] = run.compile_seconds
        return make_rows(
            len(self.indices),
            problem=self.names,
            m=self.size[0],
            n=self.size[1],
            index=self.indices,
            expected_status=STATUS_NAMES[optimum.status],
            expected_objective=optimum.objective,
            solve_time_seconds=run.solve_seconds / self._length,
            compile_time_seconds=compile_seconds,
            **_outcome(solution, options),
            **self._errors(solution, optimum),
        )

    def _errors(self, solution: Solution, optimum: Optimum) -> dict[str, np.ndarray]:
        if self._problems.kind != "optimal":
            return {}
        missed = np.abs(solution.objective - optimum.objective)
        errors = {"objective_error": missed / (1 + np.abs(optimum.objective))}
        if not self._problems.dual_degeneracy:  # Otherwise the planted x is one of many.
            largest = optimum.x.max(axis=1)
            distance = np.abs(solution.x - optimum.x).max(axis=1)
            errors["x_error"] = distance / np.where(largest > 0, largest, 1)
        return errors


class ModelBlock:
    """One model file. If it cannot be read or solved, its rows say why and the sweep goes on."""

    size = None

    def __init__(self, path: Path, index: int) -> None:
        self._path = path
        self.label = f"file {index + 1}"
        self.indices = np.array([index])

    @functools.cached_property
    def _read(self) -> tuple[LP | None, str]:
        """The problem, and what the reader had to say."""
        if not self._path.is_file():
            return None, locate(self._path.name, None, "not a regular file")
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", UserWarning)
            try:
                lp, said = read(self._path, sparse=True).lp, [str(note.message) for note in notes]
            except (ValueError, OSError, MemoryError) as error:
                lp, said = None, [str(error) or _failure(self._path, error)]
        # Rows must not depend on where the folder lies.
        return lp, "; ".join(said).replace(f"{self._path.parent}{os.sep}", "")

    def solve(self, options: dict[str, Any]) -> Rows:
        lp, message = self._read
        row = {
            "problem": self._path.name,
            "index": self.indices,
            "method": options["method"],
            "linear_solver": options["linear_solver"],
            "status": ERROR,
            "message": message,
        }
        if lp is None:
            return make_rows(1, **row)
        row.update(m=row_count(lp), n=len(lp.c))
        try:
            # A sweep records what holds for the data as given.
            run = timed(lambda: solve_on_host(lp, primal_feasibility_tolerance=0, **options))
        except (MemoryError, ValueError, jax.errors.JaxRuntimeError) as error:
            return make_rows(1, **row | {"message": _failure(self._path, error)})
        return make_rows(
            1,
            **row | _outcome(run.result, options),
            solve_time_seconds=run.solve_seconds,
            compile_time_seconds=run.compile_seconds,
        )


def _failure(path: Path, error: Exception) -> str:
    return locate(path.name, None, str(error) or "out of memory")


def _outcome(solution: Solution, options: dict[str, Any]) -> dict[str, Any]:
    figures = ("iterations", "objective", "primal_residual", "dual_residual", "gap")
    return {
        "method": options["method"],
        "linear_solver": options["linear_solver"],
        "status": STATUS_NAMES[solution.status],
        **{name: getattr(solution, name) for name in figures},
    }
