"""The loop of a sweep: each block of problems through each solver, but for rows already stored."""

from __future__ import annotations

import contextlib
import importlib.util
import os
from collections.abc import Callable

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from jaxipm._src.experiments.ledger import Ledger
from jaxipm._src.experiments.rows import Rows, take
from jaxipm._src.experiments.settings import Settings
from jaxipm._src.experiments.sources import blocks
from jaxipm._src.experiments.store import Store


def run_sweep(
    settings: Settings,
    out: str | os.PathLike[str] | None,
    receive: Callable[[Rows], None],
    *,
    progress: bool,
) -> None:
    """Passes every row of the sweep to `receive`, a block at a time, stored rows first."""
    ledger = Ledger(settings)
    store = None if out is None else Store(out)
    writing = store.writing(settings) if store else contextlib.nullcontext()
    with writing, progress_bar(progress) as bar:
        task = bar.add_task("reading", total=settings.row_count)
        if store:
            for rows in store.rows(ledger):
                receive(rows)
                bar.advance(task, len(rows["index"]))
            if not ledger.complete:
                store.check_can_append()
        for block in blocks(settings.problems):
            for solver in settings.solvers:
                missing = ledger.missing(block.size, solver, block.indices)
                if not missing.any():
                    continue
                bar.update(task, description=f"{block.label} {'/'.join(solver)}")
                # The whole block is solved even if only part is missing, as in an unbroken run.
                rows = take(block.solve(settings.options(*solver)), missing)
                if store:
                    store.append(rows)
                receive(rows)
                bar.advance(task, len(rows["index"]))


def progress_bar(wanted: bool) -> Progress:
    """A bar on standard error, which shows only in a terminal or a notebook with widgets."""
    console = Console(stderr=True)
    has_widgets = importlib.util.find_spec("ipywidgets") is not None
    shows = has_widgets if console.is_jupyter else console.is_terminal
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        refresh_per_second=2,  # Drawing takes time from the solves that are being timed.
        disable=not (wanted and shows),
    )
