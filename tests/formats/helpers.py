"""Small models of our own, and ways to compare what is read."""

import csv
import math
import warnings

import numpy as np

import jaxipm
from tests.checks import Dense, dense

MPS = """\
NAME          WORKSHOP
OBJSENSE
    MAX
ROWS
 N  profit
 L  wood
 E  order
 G  hours
 L  paint
COLUMNS
    chair     profit    30             wood      3
    chair     order     1              hours     2.5
    table     profit    60             wood      4
    table     paint     1000
    shelf     profit    -5             order     -1
    shelf     paint     0.5
RHS
    rhs       wood      60             order     2
    rhs       hours     5              paint     9000
    rhs       profit    -7
RANGES
    rng       paint     8000
BOUNDS
 UP bnd       chair     12
 LO bnd       table     1
 FR bnd       shelf
ENDATA
"""

CPLEX = """\
Maximize
 profit: 30 chair + 60 table - 5 shelf + 7
Subject To
 wood: 3 chair + 4 table <= 60
 order: chair - shelf = 2
 hours: 2.5 chair >= 5
 paint: 1000 <= 1000 table + 0.5 shelf <= 9000
Bounds
 chair <= 12
 table >= 1
 shelf free
End
"""

WORKSHOP = jaxipm.LP(
    [30, 60, -5],
    A_eq=[[1, 0, -1]],
    b_eq=[2],
    A_ub=[[3, 4, 0], [2.5, 0, 0], [0, 1000, 0.5]],
    b_lb=[-math.inf, 5, 1000],
    b_ub=[60, math.inf, 9000],
    lower=[0, 1, -math.inf],
    upper=[12, math.inf, math.inf],
    offset=7,
    maximize=True,
)


def edited(text, old, new):
    assert old in text
    return text.replace(old, new)


def read_quietly(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return jaxipm.read(path)


def assert_same_lp(actual, expected):
    for name, ours, theirs in zip(Dense._fields, dense(actual), dense(expected), strict=True):
        np.testing.assert_array_equal(ours, theirs, err_msg=name, strict=True)


def references(folder):
    with open(folder / "reference.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))
