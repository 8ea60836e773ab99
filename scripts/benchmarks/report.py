"""Rows as Markdown tables and as a plot."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from benchmarks.markdown import table
from benchmarks.peers import PEERS
from benchmarks.race import OURS, Row, fastest_peer
from benchmarks.workloads import WORKLOADS

_MARKERS = ("<", "s", "D", "^", "v", "P", "X", "*")
_COLOURS = ("#000000", "#E69F00", "#D55E00", "#009E73", "#56B4E9", "#CC79A7", "#555555", "#999933")
# Slower peers are drawn at the edge, or they would squeeze the rest together.
_LEAST_RATIO = 0.01


def _title(solver: str) -> str:
    return PEERS[solver].title if solver in PEERS else solver


def _label(row: Row) -> str:
    return _title(row.solver) + (f", {row.way}" if row.way else "")


def _races(rows: Iterable[Row]) -> dict[str, list[Row]]:
    races: dict[str, list[Row]] = {}
    for row in rows:
        races.setdefault(row.workload, []).append(row)
    return races


def _throughput(row: Row | None) -> str:
    if row is None:
        return "–"
    rate = float(f"{1 / row.seconds_per_lp:.3g}")
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:g}"


def _ours(race: Sequence[Row]) -> Row | None:
    return next((row for row in race if row.solver == OURS and row.seconds), None)


def _times(ratio: float) -> str:
    return f"{ratio:.1f}×" if ratio >= 1 else f"{ratio:.2g}×"


def summary(rows: Iterable[Row]) -> str:
    """jaxipm against the fastest accurate peer, in a steady state and on its first call."""
    lines = []
    for name, race in _races(rows).items():
        if not any(row.seconds for row in race):
            continue
        ours, peer = _ours(race), fastest_peer(race)
        ratios = ["–", "–"]
        if ours and peer and ours.first_seconds:
            paces = (ours.seconds_per_lp, ours.first_seconds / ours.count)
            ratios = [_times(peer.seconds_per_lp / pace) for pace in paces]
        # Speed means little without the answers.
        doubt = f" ({100 * ours.solved:.5g}% solved)" if ours and ours.solved < 1 else ""
        against = [_label(peer) if peer else "–", _throughput(peer)]
        lines.append([WORKLOADS[name].title, _throughput(ours) + doubt, *against, *ratios])
    head = ["work", "jaxipm, LPs/s", "fastest peer", "its LPs/s", "ratio", "on the first call"]
    return table(head, lines)


def misses(rows: Iterable[Row]) -> Iterator[str]:
    """A line for each race in which jaxipm did not run, left an LP unsolved or was too slow."""
    for name, race in _races(rows).items():
        ours = next((row for row in race if row.solver == OURS), None)
        peer, target = fastest_peer(race), WORKLOADS[name].target
        if ours is None:
            continue
        if not ours.seconds:
            yield f"{name}: {ours.note}"
            continue
        if ours.solved < 1:
            yield f"{name}: missed, with {100 * ours.solved:.5g}% solved"
        if peer and target and (ratio := peer.seconds_per_lp / ours.seconds_per_lp) < target:
            yield f"{name}: missed, with {ratio:.2f}× for a target of {target:g}×"


def details(rows: Iterable[Row]) -> str:
    lines = []
    for row in rows:
        figures = ["–"] * 5
        if row.seconds:
            first = "–" if row.first_seconds is None else f"{row.first_seconds:.3g}"
            accuracy = [f"{100 * row.solved:.5g}%", f"{row.worst_error:.0e}"]
            figures = [f"{row.count:,}", _throughput(row), *accuracy, first]
        lines.append([WORKLOADS[row.workload].title, _label(row), *figures, row.note])
    head = ["work", "solver", "LPs", "LPs/s", "solved", "worst error", "first call, s", "note"]
    return table(head, lines)


def _best_ways(race: Iterable[Row]) -> Iterable[Row]:
    """One row for each solver: its fastest accurate one, or failing that its fastest."""
    timed = (row for row in race if row.seconds)
    worst_first = sorted(timed, key=lambda row: (row.accurate, -row.seconds_per_lp))
    return {row.solver: row for row in worst_first}.values()


def plot(rows: Iterable[Row], path: Path) -> None:
    """Each solver's throughput over that of the fastest accurate peer."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    races = {name: race for name, race in _races(rows).items() if fastest_peer(race)}
    styles = {OURS: {"marker": "o", "color": "#0050B0", "markersize": 9, "zorder": 3}}
    for peer, marker, colour in zip(PEERS, _MARKERS, _COLOURS, strict=True):
        styles[peer] = {"marker": marker, "color": colour, "markersize": 5.5}
    figure = Figure(figsize=(9, 1.5 + 0.28 * len(races)), layout="constrained")
    axes, drawn = figure.subplots(), set()
    for level, race in enumerate(races.values()):
        best = fastest_peer(race)
        assert best is not None
        for row in _best_ways(race):
            drawn.add(row.solver)
            ratio = best.seconds_per_lp / row.seconds_per_lp
            fill = "full" if row.accurate else "none"
            axes.plot(max(ratio, _LEAST_RATIO), level, fillstyle=fill, **styles[row.solver])
            if row.solver == OURS:
                label = {"va": "center", "color": styles[OURS]["color"], "weight": "bold"}
                axes.text(1.01, level, _times(ratio), transform=axes.get_yaxis_transform(), **label)
    axes.axvline(1, color="0.6", linewidth=1, zorder=0)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(lambda x, _: f"{'≤ ' * bool(x < 2 * _LEAST_RATIO)}{x:g}×")
    axes.set_xlabel("throughput over that of the fastest peer that reaches 1e-6 (right is faster)")
    axes.set_yticks(range(len(races)), [WORKLOADS[name].title for name in races])
    axes.set_ylim(max(len(races), 1) - 0.5, -0.5)
    axes.grid(axis="y", color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    keys = {_title(solver): style for solver, style in styles.items() if solver in drawn}
    keys["misses 1e-6"] = {"marker": "o", "color": "0.3", "fillstyle": "none"}
    handles = [Line2D([], [], linestyle="", label=key, **style) for key, style in keys.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
