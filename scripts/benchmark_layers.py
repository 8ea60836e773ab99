"""Time LPs as layers on one core, and print the tables of docs/layers.md.

    pip install -e ".[bench,torch]"
    python scripts/benchmark_layers.py [--parts first throughput gradients benders]

first       the first training step, one with a new batch length, and the slowest later one
throughput  a whole step from JAX and from PyTorch, beside PIQP's forward solves
gradients   forward and backward passes, and their errors, beside qpax and cvxpylayers
benders     the rounds of Benders' method, beside those with HiGHS's duals

Missed targets are listed on standard error.
"""

import argparse
import sys

from benchmarks import machine

PARTS = ("first", "throughput", "gradients", "benders")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=PARTS)
    add("--steps", type=int, default=50, help="training steps in which to look for a stall")
    add("--repeats", type=int, default=10, help="timed calls for each other figure")
    add("--layer", choices=["paths", "dense"], default="paths", help="the LP of `gradients`")
    add("--batch", type=int, default=256, help="its batch")
    add("--smoothing", type=float, default=0.1, help="its μ")
    given = parser.parse_args()
    if not min(given.steps, given.repeats, given.batch, given.smoothing) > 0:
        parser.error("--steps, --repeats, --batch and --smoothing must be above 0")
    return given


def main() -> None:
    given = arguments()
    machine.pin(1)
    from benchmarks.layers import benders, gradients, training

    reports = {
        "first": lambda: training.first_steps(given.steps),
        "throughput": lambda: training.throughput(given.repeats),
        "gradients": lambda: gradients.report(
            given.layer, given.batch, given.smoothing, given.repeats
        ),
        "benders": benders.report,
    }
    print(machine.describe())
    for part in given.parts:
        text, misses = reports[part]()
        print(f"\n{text}", flush=True)
        for miss in misses:
            print(f"missed: {miss}", file=sys.stderr)


if __name__ == "__main__":
    main()
