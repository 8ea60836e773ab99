"""Measure jaxipm against itself: cores, jit, bad members, start-up, memory and length of batch.

    python scripts/benchmark_scaling.py [names]

Each measurement runs in a fresh process, on the cores that it names. It needs Linux.
"""

import argparse
import ctypes
import functools
import gc
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks import machine
from benchmarks.markdown import table

SIZES = ("10x20", "32x64", "100x200")
REPEATS = 21
Lines = Iterator[tuple[str, str, str]]  # what was measured, the figure, and the target


def problems(name: str, times: int = 1) -> Any:
    import jax
    from benchmarks.workloads import WORKLOADS

    jax.config.update("jax_enable_x64", True)
    return WORKLOADS[name].draw(times * WORKLOADS[name].count).lp


def seconds(run: Callable[[], Any]) -> float:
    import jax

    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def ratio(first: Callable[[], float], second: Callable[[], float]) -> float:
    """The median of the first time over the second, taken in turns after one of each."""
    return statistics.median([first() / second() for _ in range(REPEATS + 1)][1:])


def timer(lp: Any, solve: Any = None, status: Any = 0) -> Callable[[], float]:
    """Times `solve`, once its statuses have been checked."""
    import jax

    import jaxipm

    run = functools.partial(solve or jaxipm.solve_batch, jax.device_put(lp))
    if not (run().status == status).all():
        raise SystemExit("a status is wrong")
    return functools.partial(seconds, run)


def jit() -> Lines:
    import jax

    import jaxipm

    for name in SIZES:
        lp = problems(name)
        solve = jax.jit(jax.vmap(jaxipm.solve, (lp.in_axes,)))
        first = seconds(functools.partial(solve, jax.device_put(lp)))
        times = ratio(timer(lp, solve), timer(lp))
        yield f"`jit(vmap(solve))` over `solve_batch`, {name}", f"{times:.2f}×", "≤ 1.3×"
        if name == "32x64":
            yield f"first call of `jit(vmap(solve))`, {name}", f"{first:.0f} s", "–"


def bad_members() -> Lines:
    from benchmarks.workloads import spoiled

    for name in SIZES:
        lp = problems(name)
        mixed, status = spoiled(lp, 0.01)
        times = ratio(timer(mixed, status=status), timer(lp))
        yield f"time with 1% bad members over time with none, {name}", f"{times:.2f}×", "≤ 2×"


def child(*arguments: str, cores: list[int] | None = None, **options: Any) -> Any:
    def pin() -> None:
        os.sched_setaffinity(0, cores or machine.usable_cores())

    return subprocess.Popen([sys.executable, *arguments], preexec_fn=pin, text=True, **options)


def two_cores() -> Lines:
    """A process on one core takes turns with one on two, and with two processes side by side.

    The last shows what the machine allows: a virtual one may put its two cores on a single one.
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}

    def pace(*workers: Any) -> float:
        for worker in workers:
            print(file=worker.stdin, flush=True)
        return sum(1 / float(worker.stdout.readline()) for worker in workers)

    for name in SIZES:
        first, second = machine.usable_cores()[:2]
        one, other, two = (
            child(__file__, "--serve", name, cores=cores, **pipes)
            for cores in ([first], [second], [first, second])
        )
        with one, other, two:
            turns = [(pace(one), pace(two), pace(one, other)) for _ in range(REPEATS + 1)][1:]
        ours, most = (statistics.median(turn[k] / turn[0] for turn in turns) for k in (1, 2))
        figure = f"{ours:.2f}× (two processes: {most:.2f}×)"
        yield f"throughput on two cores over one, {name}", figure, "≥ 1.5×"


def serve(name: str) -> None:
    run = timer(problems(name))
    for _ in sys.stdin:
        print(run(), flush=True)


def first_call() -> Lines:
    import jax

    import jaxipm

    lp = jax.device_put(problems("32x64")[:1000])
    first = seconds(lambda: jaxipm.solve_batch(lp))
    yield "first call of `solve_batch`, 1,000 LPs at 32x64", f"{first:.1f} s", "≤ 3 s"


def command() -> Lines:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "small.lp")
        model.write_text("max\n 3 x + 5 y\nst\n x + 2 y <= 14\n 3 x + y <= 18\nend\n")
        arguments = [sys.executable, "-m", "jaxipm", "solve", str(model)]
        environment = os.environ | {"XDG_CACHE_HOME": folder}
        times = []
        for _ in range(REPEATS + 1):
            start = time.perf_counter()
            subprocess.run(arguments, env=environment, check=True, stdout=subprocess.DEVNULL)
            times.append(time.perf_counter() - start)
    yield "first run of `jaxipm solve` on a small file", f"{times[0]:.1f} s", "–"
    yield "a later run", f"{statistics.median(times[1:]):.2f} s", "≤ 1.5 s"


def resident_megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def long_batch(name: str) -> Lines:
    import jax

    import jaxipm

    lp = jax.block_until_ready(jax.device_put(problems(name, times=10)))
    # Memory that making the problems left free would otherwise hide what the solve takes.
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident_megabytes("VmRSS")
    solutions = jaxipm.solve_batch(lp)
    outputs = sum(leaf.nbytes for leaf in jax.tree.leaves(solutions)) / 1e6
    extra = resident_megabytes("VmHWM") - before - outputs
    what = f"{len(lp.c):,} LPs at {name}"
    yield f"peak memory beyond inputs and outputs, {what}", f"{extra:.0f} MB", "≤ 500 MB"
    times = ratio(timer(lp), timer(lp[: len(lp.c) // 10]))
    yield f"time for {what} over a tenth of them", f"{times:.1f}×", "about 10×"


def million() -> Lines:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--sizes", "10x20", "--count", "1000000", "--out", f"{folder}/sweep"]
        if child("-m", "jaxipm", "sweep", *flags, stdout=subprocess.DEVNULL).wait():
            raise SystemExit("the sweep failed")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    yield "peak memory of a sweep of 1,000,000 LPs at 10x20", f"{peak:.2f} GB", "≤ 1.5 GB"


MEASUREMENTS: dict[str, Callable[[], Lines]] = {
    "jit": jit,
    "bad-members": bad_members,
    "two-cores": two_cores,
    "first-call": first_call,
    "command": command,
    **{f"long-{name}": functools.partial(long_batch, name) for name in SIZES},
    "million": million,
}
ON_ONE_CORE = ("jit", "bad-members")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"by default all of {', '.join(MEASUREMENTS)}")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.names) - set(MEASUREMENTS):
        parser.error(f"unknown name {unknown.pop()!r}; choose from {', '.join(MEASUREMENTS)}")
    if given.serve:
        serve(given.serve)
    elif given.measure:
        for line in MEASUREMENTS[given.measure]():
            print(*line, sep="\t")
    else:
        lines = []
        for name in given.names or MEASUREMENTS:
            cores = machine.usable_cores()[: 1 if name in ON_ONE_CORE else None]
            run = child(__file__, "--measure", name, cores=cores, stdout=subprocess.PIPE)
            lines += [line.split("\t") for line in run.communicate()[0].splitlines()]
            if run.returncode:
                raise SystemExit(f"{name} failed")
        print(table(["what", "measured", "target"], lines))


if __name__ == "__main__":
    main()
