"""The wheel, installed away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

import jaxipm

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    install = ["install", "--quiet", "--no-deps", "--no-index", "--target", folder / "site", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    return folder / "site"


def run(site, *arguments):
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(site.parent)}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=site.parent,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def test_it_holds_the_typed_package_and_nothing_else(site):
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {
        "bin",
        "jaxipm",
        "jaxipm_lp",
    }
    assert (site / "jaxipm" / "py.typed").is_file()
    assert run(site, "-c", "import jaxipm; print(jaxipm.__file__)").startswith(str(site))


def test_its_command_solves_a_file(site):
    (site.parent / "small.lp").write_text(
        "max\n 3 x + 5 y\nst\n x + 2 y <= 14\n 3 x + y <= 18\nend"
    )
    line = json.loads(run(site, site / "bin" / "jaxipm", "solve", "--json", "small.lp"))
    assert line["objective"] == pytest.approx(37.2)


def test_its_command_runs_a_sweep(site):
    run(site, site / "bin" / "jaxipm", "sweep", "--sizes=2x4", "--count=3", "--out=sweep")
    results = jaxipm.experiments.load(site.parent / "sweep")
    assert list(results["status"]) == ["optimal"] * 3
