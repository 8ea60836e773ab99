"""Rows as Markdown tables and as a plot."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.markdown import table
from benchmarks.peers import PEERS
from benchmarks.race import OURS, Row, fastest_peer
from benchmarks.workloads import WORKLOADS

_MARKERS = ("s", "D", "^", "v", "P", "X", "*")
_COLOURS = ("#E69F00", "#D55E00", "#009E73", "#56B4E9", "#CC79A7", "#555555", "#999933")


def _title(solver: str) -> str:
    return PEERS[solver].title if solver in PEERS else solver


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


def summary(rows: Iterable[Row]) -> str:
    """jaxipm against the fastest accurate peer. A target is met only if every LP was solved."""
    lines = []
    for name, race in _races(rows).items():
        ours, peer, target = _ours(race), fastest_peer(race), WORKLOADS[name].target
        ratio = verdict = "–"
        if ours and peer:
            times = peer.seconds_per_lp / ours.seconds_per_lp
            ratio = f"{times:.2f}×"
            if target:
                verdict = "yes" if times >= target and ours.solved == 1 else "no"
        against = [_title(peer.solver) if peer else "–", _throughput(peer)]
        goal = f"{target:g}×" if target else "–"
        lines.append([WORKLOADS[name].title, _throughput(ours), *against, ratio, goal, verdict])
    head = ["work", "jaxipm, LPs/s", "fastest peer", "its LPs/s", "ratio", "target", "met"]
    return table(head, lines)


def details(rows: Iterable[Row]) -> str:
    lines = []
    for row in rows:
        figures = ["–"] * 5
        if row.seconds:
            compiling = "–" if row.compile_seconds is None else f"{row.compile_seconds:.1f}"
            accuracy = [f"{100 * row.solved:.5g}%", f"{row.worst_error:.0e}"]
            figures = [f"{row.count:,}", _throughput(row), *accuracy, compiling]
        lines.append([WORKLOADS[row.workload].title, _title(row.solver), *figures, row.note])
    head = ["work", "solver", "LPs", "LPs/s", "solved", "worst error", "compile, s", "note"]
    return table(head, lines)


def plot(rows: Iterable[Row], path: Path) -> None:
    """Each solver's throughput over that of the fastest accurate peer."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    races = {name: race for name, race in _races(rows).items() if fastest_peer(race)}
    styles = {OURS: {"marker": "o", "color": "#0050B0", "markersize": 10, "zorder": 3}}
    for peer, marker, colour in zip(PEERS, _MARKERS, _COLOURS, strict=True):
        styles[peer] = {"marker": marker, "color": colour, "markersize": 6.5}
    goal = {"marker": "|", "color": "black", "markersize": 17, "zorder": 4}
    figure = Figure(figsize=(9, 1.8 + 0.38 * len(races)), layout="constrained")
    axes = figure.subplots()
    for level, (name, race) in enumerate(races.items()):
        best = fastest_peer(race)
        assert best is not None
        if target := WORKLOADS[name].target:
            axes.plot(target, level, **goal)
        for row in (row for row in race if row.seconds):
            ratio = best.seconds_per_lp / row.seconds_per_lp
            fill = "full" if row.accurate else "none"
            axes.plot(ratio, level, fillstyle=fill, **styles[row.solver])
            if row.solver == OURS:
                label = {"va": "center", "color": styles[OURS]["color"], "weight": "bold"}
                axes.text(
                    1.01, level, f"{ratio:.1f}×", transform=axes.get_yaxis_transform(), **label
                )
    axes.axvline(1, color="0.6", linewidth=1, zorder=0)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.set_xlabel("throughput over that of the fastest peer that reaches 1e-6 (right is faster)")
    axes.set_yticks(range(len(races)), [WORKLOADS[name].title for name in races])
    axes.set_ylim(max(len(races), 1) - 0.5, -0.5)
    axes.grid(axis="y", color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    keys = {_title(solver): style for solver, style in styles.items()}
    keys["misses 1e-6"] = {"marker": "o", "color": "0.3", "fillstyle": "none"}
    keys["target"] = goal | {"markersize": 11}
    handles = [Line2D([], [], linestyle="", label=key, **style) for key, style in keys.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
