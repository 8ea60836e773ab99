"""One small sweep, which all these tests share so that it is compiled once."""

import shutil
from pathlib import Path

import pandas as pd

SMALL = {"sizes": "10x20", "count": 70, "seed": 7, "methods": "mehrotra,auto"}
FLAGS = [f"--{name}={value}" for name, value in SMALL.items()]

# Written by the first release, and never to be regenerated: every later release must open them.
VERSION_1 = Path(__file__).parent / "version_1"


def stored_copy(tmp_path, name="generated"):
    return Path(shutil.copytree(VERSION_1 / name, tmp_path / name))


def table_of(folder):
    """The rows as pandas reads them. Left to itself, it may round the last digit of a number."""
    table = pd.read_csv(folder / "results.csv", dtype=str)
    types = dict.fromkeys(table.loc[:, "objective":"compile_time_seconds"], float)
    return table.astype(types | dict.fromkeys(["m", "n", "index", "iterations"], int))


def untimed(folder):
    return table_of(folder).drop(columns=["solve_time_seconds", "compile_time_seconds"])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
