"""A linear program together with the names that a file gives it."""

import dataclasses

from jaxipm._src.problem import LP


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A linear program with names, as `read` returns it and `write` takes it.

    Attributes:
        lp: The problem.
        row_names: One name for each row of `lp.A_eq`, then one for each row of `lp.A_ub`.
        column_names: One name for each variable.
        name: The name of the model, which may be empty.
        objective_name: The name of the objective, which may be empty.
    """

    lp: LP
    row_names: tuple[str, ...]
    column_names: tuple[str, ...]
    name: str = ""
    objective_name: str = ""

    def __repr__(self) -> str:
        return (
            f"<Model {self.name!r}: {len(self.row_names)} rows, {len(self.column_names)} columns>"
        )


def unique_name(wanted: str, taken: set[str]) -> str:
    """Returns `wanted`, with a number after it if it is taken, and marks the result as taken."""
    name, number = wanted, len(taken)
    while name in taken:
        name, number = f"{wanted}_{number}", number + 1
    taken.add(name)
    return name
