"""`results.csv` keeps text as text, and opens after a spreadsheet has saved it."""

import csv
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxipm import experiments
from jaxipm._src.experiments.csv_text import protect, restore
from jaxipm._src.experiments.csv_writer import append_rows
from jaxipm._src.experiments.rows import COLUMNS, make_rows
from tests.experiments.support import stored_copy, table_of


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text(st.sampled_from("=+-@';\\ \t\r\n\"u0a") | st.characters(), max_size=8))
@example("caf\udce9.mps")  # A file name that is not UTF-8.
@example("\\u000a")
@example("'=1")
def test_any_text_is_stored_harmlessly_and_comes_back(text):
    cell = protect(text)
    assert cell.isprintable()
    assert not re.search(r"(^|;)\s*[=+\-@]", cell)
    assert restore(cell.encode().decode()) == text


def test_rows_are_written_as_the_csv_module_would(tmp_path):
    texts = ["10x20-000001", "", "a,b", 'say "x"', "=1", "-a", "a\n", "a b", "é", "a,b"]
    numbers = [0.0, -0.0, np.nan, 1e-300, 0.1, 0.1, -2.5, 1e22, np.inf, 1 / 3]
    rows = make_rows(10, problem=texts, index=np.arange(10) - 1, gap=numbers, message=texts[::-1])
    append_rows(tmp_path / "ours", rows)
    append_rows(tmp_path / "ours", make_rows(0))
    formats = {str: protect, int: str, float: lambda x: "" if np.isnan(x) else repr(x)}
    cells = (map(formats[kind], rows[name].tolist()) for name, kind in COLUMNS.items())
    with (tmp_path / "theirs").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(zip(*cells, strict=True))
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()


@pytest.mark.parametrize(
    "layout",
    [
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
        {"sep": "\t", "encoding": "utf-16"},
        {"lineterminator": "\r", "quoting": csv.QUOTE_ALL, "na_rep": "NA"},
        {"decimal": ",", "float_format": "%.16E"},
    ],
)
@pytest.mark.parametrize("name", ["generated", "models"])
def test_a_resaved_file_gives_the_same_rows(tmp_path, name, layout):
    folder = stored_copy(tmp_path, name)
    expected = pd.DataFrame(experiments.load(folder))
    table = table_of(folder)
    table = table.assign(notes="mine").iloc[:, ::-1].rename(columns={"x_error": "X Error"})
    table.to_csv(folder / "results.csv", **layout)
    pd.testing.assert_frame_equal(
        pd.DataFrame(experiments.load(folder)), expected, check_exact=True
    )


def test_titles_and_empty_rows_are_passed_over(tmp_path):
    folder = stored_copy(tmp_path)
    path = folder / "results.csv"
    lines = path.read_text().splitlines()
    path.write_text("\n".join(["My sweep", "", *lines[:4], ",,,,", "", *lines[4:]]))
    assert len(experiments.load(folder)["index"]) == len(lines) - 1


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("objective", "#DIV/0!", "line 3: objective is '#DIV/0!'"),
        ("objective", "1,234", "line 3: .* thousands or decimals"),
        ("index", "1.000", "line 3: .* thousands or decimals"),
        ("iterations", "7.5", "line 3: .* no whole number"),
        ("status", "fine", "line 3: status is 'fine'"),
        ("index", "0", "appears twice"),
        ("index", "-1", "does not belong"),
        ("method", "simplex", "does not belong"),
    ],
)
def test_a_damaged_row_is_named(tmp_path, column, cell, message):
    folder = stored_copy(tmp_path)
    table = pd.read_csv(folder / "results.csv", dtype=str)
    table.loc[1, column] = cell
    table.to_csv(folder / "results.csv", index=False)
    with pytest.raises(ValueError, match=message):
        experiments.load(folder)


def test_a_missing_column_is_named(tmp_path):
    folder = stored_copy(tmp_path)
    pd.read_csv(folder / "results.csv").drop(columns="gap").to_csv(folder / "results.csv")
    with pytest.raises(ValueError, match="lacks the columns gap"):
        experiments.load(folder)
