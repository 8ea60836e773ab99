"""`jaxipm sweep`, `jaxipm generate` and `jaxipm plot`."""

import errno
import json
import os

import numpy as np
import pytest
from PIL import Image
from scipy.optimize import linprog
from typer.testing import CliRunner

import jaxipm
from jaxipm._src.cli.app import app
from jaxipm._src.cli.terminal import describe
from tests.experiments.support import FLAGS, contents, stored_copy, untimed


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_sweep_prints_a_line_for_each_method_and_stores_the_rows(tmp_path):
    out = tmp_path / "[red]" / "out"
    output = run("sweep", *FLAGS, "--out", out)
    lines = [line.split() for line in output.splitlines() if line.startswith("10x20")]
    table = untimed(out)
    for line, method in zip(lines, ("mehrotra", "auto"), strict=True):
        rows = table[table.method == method]
        mean, worst = f"{rows.iterations.mean():.1f}", f"{rows.x_error.max():.1e}"
        assert line[:6] == ["10x20", method, "auto", "70/70", mean, worst]
    assert str(out) in output
    assert json.loads((out / "settings.json").read_text())["format_version"] == 1


def test_sweep_says_why_a_file_was_not_read(tmp_path):
    (tmp_path / "[b]\x1b.mps").write_text("junk")
    output = run("sweep", "--models", tmp_path)
    assert "0/1" in output
    assert r"[b]\x1b.mps', line 1" in output


@pytest.fixture
def small_sweep(tmp_path):
    (tmp_path / "a.lp").write_text("min\n x\nst\n x >= 2\nend")
    arguments = "sweep", "--models", tmp_path, "--out", tmp_path / "out"
    assert "warning" not in run(*arguments) + run(*arguments)
    return arguments, tmp_path / "out" / "results.csv"


def test_a_resumed_sweep_warns_of_the_line_that_it_drops(small_sweep):
    arguments, path = small_sweep
    header, row = path.read_text().splitlines()
    path.write_text(f"{header}\n{row[:9]}\x1b")
    assert f"warning: {path} ends in an unfinished line, '{row[:9]}\\x1b'" in run(*arguments)
    assert untimed(path.parent).objective.tolist() == [2]


def test_a_full_disk_names_the_results(small_sweep, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    arguments, path = small_sweep
    path.unlink()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError) as caught:
        run(*arguments)
    assert describe(caught.value) == f"{path}: No space left on device"


def test_generate_writes_the_problems_of_the_sweep_with_their_answers(tmp_path):
    problems = tmp_path / "problems"
    flags = [flag for flag in FLAGS if not flag.startswith("--methods")]
    run("generate", *flags, "--out", problems)
    run("sweep", *FLAGS, "--out", tmp_path)
    written = contents(problems)
    assert len(written) == 2 * 70
    for row in untimed(tmp_path)[::30].itertuples():
        lp = jaxipm.read(problems / f"{row.problem}.mps").lp
        answer = json.loads(written[f"{row.problem}.json"])
        assert (answer["status"], answer["objective"]) == ("optimal", row.expected_objective)
        found = linprog(lp.c, A_eq=lp.A_eq, b_eq=lp.b_eq)
        np.testing.assert_allclose(found.x, answer["x"], atol=1e-8)

    (problems / "10x20-000003.json").unlink()
    run("generate", *flags, "--out", problems)
    with pytest.raises(FileExistsError, match="other contents"):
        run("generate", *flags, "--seed=8", "--out", problems)
    assert contents(problems) == written


@pytest.mark.parametrize("name", ["generated", "models"])
def test_plot_saves_its_pictures_in_the_folder(tmp_path, name):
    folder = stored_copy(tmp_path, name)
    before = contents(folder)
    paths = run("plot", folder).splitlines()
    stems = ("accuracy", "iterations", "profile-iterations", "profile-time", "time")
    assert sorted(paths) == [str(folder / f"{stem}.png") for stem in stems]
    for path in paths:
        with Image.open(path) as image:
            red, _, blue = np.asarray(image.convert("RGB"), int).T
        assert (blue > red + 100).any(), "the first solver is drawn in blue"
    assert before.items() <= contents(folder).items()
