"""Pads a small dense problem to whole SIMD vectors, on which its products run twice as fast."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp

from jaxipm._src.canonical import Answer, Form
from jaxipm._src.ipm.matrix import Dense

_LANES = 8
# On a longer side the odd end costs little, and on a shorter one the padding costs too much.
_LONGEST = 96
_MOST_GROWTH = 0.15


class Padding(NamedTuple):
    """Equalities `0 = 0` ahead of the rows, and variables fixed at zero after the columns."""

    rows: int
    columns: int

    @classmethod
    def of(cls, form: Form) -> Padding:
        def added(side: int) -> int:
            missing = -side % _LANES
            pays = side <= _LONGEST and missing <= _MOST_GROWTH * side
            return missing if pays and isinstance(form.A, Dense) else 0

        return cls(*map(added, form.A.shape))

    def form(self, form: Form) -> Form:
        if not any(self):
            return form
        rows, columns = (self.rows, 0), (0, self.columns)
        return form._replace(
            c=jnp.pad(form.c, columns),
            A=Dense.of(jnp.pad(form.A.dense(), (rows, columns))),
            row_lower=jnp.pad(form.row_lower, rows),
            row_upper=jnp.pad(form.row_upper, rows),
            lower=jnp.pad(form.lower, columns),
            upper=jnp.pad(form.upper, columns),
            layout=dataclasses.replace(form.layout, equalities=form.layout.equalities + self.rows),
        )

    def add(self, answer: Answer) -> Answer:
        x, z = (jnp.pad(part, (0, self.columns)) for part in (answer.x, answer.z))
        return Answer(x, jnp.pad(answer.y, (self.rows, 0)), z)

    def remove(self, answer: Answer) -> Answer:
        n = len(answer.x) - self.columns
        return Answer(answer.x[:n], answer.y[self.rows :], answer.z[:n])
