"""`jaxipm solve --values`, on models that can be solved by hand."""

import json

import pytest
from typer.testing import CliRunner

from jaxipm._src.cli.app import app

SHOP = """\
Maximize
 30 chairs + 50 tables - stools
Subject To
 wood: 3 chairs + 4 tables + stools <= 60
 spare: sold - chairs = 1
 hours: chairs + 2 tables <= 26
 hours: tables <= 20
End
"""
CONFLICT = """\
Maximize
 x + u
Subject To
 need: x + y >= 10
 other: u + v <= 7
 more: u - v >= -2
 room: x - 2 y <= -8
Bounds
 y <= 4
 x <= 50
End
"""


@pytest.fixture
def solve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, *flags):
        (tmp_path / "m.lp").write_text(text)
        result = CliRunner().invoke(app, ["solve", "m.lp", *flags], catch_exceptions=False)
        assert result.exit_code == 0
        if "--json" in flags:
            return json.loads(result.stdout, parse_constant=pytest.fail)
        return [" ".join(line.split()) for line in result.stdout.splitlines()]

    return run


def close(**values):
    return pytest.approx(values, abs=1e-7)


def test_optimum(solve):
    found = solve(SHOP, "--values", "--json")
    assert found["x"] == close(chairs=8, tables=9, stools=0, sold=9)
    assert found["z"] == close(chairs=0, tables=0, stools=-6, sold=0)
    assert found["activity"] == close(wood=60, spare=1, hours=26, hours_3=9)
    assert found["y"] == close(wood=5, spare=0, hours=15, hours_3=0)
    assert "'hours' is repeated" in found["warnings"][0]
    lines = solve(SHOP, "--values")
    assert {"column value reduced cost", "stools 0 -6", "wood 60 5", "hours 26 15"} <= set(lines)
    assert lines[-1].startswith("m.lp optimal 690")


def test_certificate_names_the_conflict_and_nothing_else(solve):
    found = solve(CONFLICT, "--values", "--json")
    assert found["certificate"]["rows"] == {"need": "lower", "room": "upper"}
    assert found["certificate"]["bounds"]["y"] == "upper"
    assert found["certificate"]["bounds"].keys() <= {"x", "y"}
    assert (found["x"], found["activity"]) == (None, None)
    y, z = found["y"], found["z"]
    assert y["need"] + y["room"] + z["x"] == pytest.approx(0, abs=1e-9)
    assert y["need"] - 2 * y["room"] + z["y"] == pytest.approx(0, abs=1e-9)
    named = {line.rpartition(" ")[0] for line in solve(CONFLICT, "--values")}
    assert {"row need >= 10", "row room <= -8", "bound y <= 4"} <= named


def test_crossed_bounds_are_named(solve):
    text = "min\n x + y\nst\n r: x + y >= 1\nbounds\n 3 <= x <= 2\nend"
    assert solve(text, "--values", "--json")["certificate"] == {"rows": {}, "bounds": {"x": "both"}}
    assert "bound x >= 3, <= 2 0" in solve(text, "--values")


def test_ray(solve):
    text = "max\n x + y\nst\n r: x - 2 y = 1\nend"
    found = solve(text, "--values", "--json")
    assert (found["x"], found["activity"]) == (close(x=1, y=0.5), close(r=0))
    assert (found["y"], found["z"]) == (None, None)
    assert {"column direction", "x 1", "y 0.5"} <= set(solve(text, "--values"))


@pytest.mark.parametrize("side", [">= 1", "<= -1"])
def test_names_stay_text(solve, side):
    name = "x[/red]\x1b\x9b\x07"
    output = "\n".join(solve(f"min\n {name}\nst\n {name}: {name} {side}\nend", "--values"))
    assert output.count(r"x[/red]\x1b\x9b\x07") == 2
    assert output.replace("\n", "").isprintable()
