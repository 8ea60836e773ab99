"""What is read from the public files, judged by HiGHS and by their reference tables."""

import warnings

import numpy as np
import pytest

import jaxipm
from tests.checks import dense, highs
from tests.formats.helpers import assert_same_lp, read_quietly, references


def assert_matches(model, reference, name):
    status, objective, _ = highs(model.lp)
    assert status.name.lower() == reference["status"], name
    if objective is not None:
        assert objective == pytest.approx(float(reference["objective"]), rel=1e-9, abs=1e-9), name
    if reference["cols"] not in ("", "0"):
        A = dense(model.lp).A
        sizes = [*A.shape, np.count_nonzero(A)]
        assert sizes == [int(reference[key]) for key in ("rows", "cols", "nonzeros")], name


def test_undisputed_samples_give_their_references(shared):
    samples = [row for row in references(shared / "mps") if row["agreement"] != "disputed"]
    assert len(samples) > 40
    for sample in samples:
        assert_matches(read_quietly(shared / "mps" / sample["file"]), sample, sample["file"])


def test_disputed_conventions_warn(shared):
    disputed = [row["file"] for row in references(shared / "mps") if row["agreement"] == "disputed"]
    disputed.remove("highs_gas11.mps")  # Solvers dispute its verdict, not its reading.
    assert disputed
    for name in disputed:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            jaxipm.read(shared / "mps" / name)
        assert any("relaxed" not in str(warning.message) for warning in caught), name


@pytest.mark.parametrize("name", ["forplan", "boeing2", "e226", "capri", "blend"])
def test_netlib_problems_with_unusual_features(shared, tmp_path, name):
    (reference,) = (row for row in references(shared / "netlib") if row["name"] == name)
    model = jaxipm.read(shared / "netlib" / f"{name}.mps.gz")
    assert_matches(model, reference, name)
    assert_round_trip(model, tmp_path / "copy.mps")


def test_samples_make_the_round_trip(shared, tmp_path):
    for sample in references(shared / "mps"):
        assert_round_trip(read_quietly(shared / "mps" / sample["file"]), tmp_path / "copy.mps")


def assert_round_trip(model, path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        jaxipm.write(path, model)
        again = jaxipm.read(path)
    assert_same_lp(again.lp, model.lp)
    assert (again.row_names, again.column_names) == (model.row_names, model.column_names)
