"""Rebuild the tables of docs/papers.md, beside the figures that the papers publish.

    python scripts/reproduce.py --netlib DIR [lustig hughes ...]

DIR holds Netlib problems as NAME.mps.gz, and a reference.csv with the columns name, rows, cols,
status, objective, lms_pc_iters and lms_pd_iters. Its folder infeasible/ has the same layout.
"""

import argparse
from pathlib import Path

import jax
from reproduction import argaez, hughes, lustig, stabilisation, stanimirovic, survey
from reproduction.netlib import Netlib

PARTS = {
    "survey": survey.tables,
    "lustig": lustig.tables,
    "stanimirovic": stanimirovic.tables,
    "stabilisation": stabilisation.tables,
    "argaez": argaez.tables,
    "hughes": hughes.tables,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    add("--netlib", type=Path, required=True, metavar="DIR", help="the folder described above")
    add("--saved", type=Path, metavar="FILE", help="keep the Netlib runs here, and reuse them")
    given = parser.parse_args()
    if unknown := [part for part in given.parts if part not in PARTS]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    try:
        netlib = Netlib(given.netlib, given.saved)
    except OSError as error:
        parser.error(str(error))
    jax.config.update("jax_enable_x64", True)
    for part in given.parts or PARTS:
        for title, table in PARTS[part](netlib):
            print(f"## {title}\n\n{table}\n", flush=True)


if __name__ == "__main__":
    main()
