import dataclasses
import errno
import gzip
import math
import os
import warnings

import highspy
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxipm
from tests.formats.helpers import MPS, WORKSHOP, assert_same_lp, edited

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(max_examples=150, derandomize=True, database=None, deadline=None)
numbers = st.floats(allow_nan=False, allow_infinity=False)
limits = st.floats(-9e19, 9e19)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("written") / "model.mps"


def round_trip(path, problem):
    jaxipm.write(path, problem)
    return jaxipm.read(path)


@st.composite
def problems(draw):
    n, m_eq, m_ub = draw(st.integers(1, 3)), draw(st.integers(0, 2)), draw(st.integers(0, 3))

    def array(elements, *shape):
        return np.reshape([draw(elements) for _ in range(math.prod(shape))], shape)

    def opened(values, infinity):
        return np.where(array(st.booleans(), len(values)), infinity, values)

    b_lb, b_ub = np.sort(array(limits, 2, m_ub), axis=0)
    return jaxipm.LP(
        array(numbers, n),
        A_eq=array(numbers, m_eq, n),
        b_eq=array(numbers, m_eq),
        A_ub=array(numbers, m_ub, n),
        b_lb=opened(b_lb, -math.inf),
        b_ub=opened(b_ub, math.inf),
        lower=opened(array(limits, n), -math.inf),
        upper=opened(array(limits, n), math.inf),
        offset=draw(numbers),
        maximize=draw(st.booleans()),
    )


@seeded
@given(lp=problems())
@example(lp=jaxipm.LP([1], A_ub=[[1]], b_lb=1e-300, b_ub=2.0**54 + 8))
@example(lp=jaxipm.LP([1, 0], A_ub=[[1, 0], [0, 0]], b_lb=2, b_ub=2, upper=-1))
def test_round_trip_is_exact(scratch, lp):
    assert_same_lp(round_trip(scratch, lp).lp, lp)


def test_ranges_that_no_binary_width_reaches(scratch):
    b_lb, b_ub = np.random.default_rng(0).random((2, 500)) * [[-1], [1]]
    width = b_ub - b_lb
    assert ((b_ub - width != b_lb) & (b_lb + width != b_ub)).any()
    lp = jaxipm.LP([1], A_ub=np.ones((500, 1)), b_lb=b_lb, b_ub=b_ub)
    assert_same_lp(round_trip(scratch, lp).lp, lp)


def test_jax_arrays_and_scalars(scratch, x64):
    lp = jaxipm.LP(jnp.array([0.1, 0.7]), A_eq=jnp.ones((2, 2)) / 3, b_eq=1.0, upper=[0.3])
    model = round_trip(scratch, lp)
    assert_same_lp(model.lp, lp)
    assert (model.row_names, model.column_names) == (("R1", "R2"), ("C1", "C2"))


def test_sparse_matrices_in_any_order_and_with_repeats(scratch):
    A_ub = jaxipm.SparseMatrix(
        [1000, 1, 0.5, 2.5, 4, 2, 0], [2, 0, 2, 1, 0, 0, 1], [1, 0, 2, 0, 1, 0, 2], (3, 3)
    )
    lp = WORKSHOP.replace(A_eq=jaxipm.SparseMatrix.of(WORKSHOP.A_eq), A_ub=A_ub)
    jaxipm.write(scratch, WORKSHOP)
    expected = scratch.read_text()
    jaxipm.write(scratch, lp)
    assert scratch.read_text() == expected


def test_highs_reads_what_is_written(scratch):
    jaxipm.write(scratch, WORKSHOP)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(scratch)) == highspy.HighsStatus.kOk
    highs.run()
    # The wood and the paint run out: 3 chair + 4 table = 60, 1000 table + 0.5 shelf = 9000.
    chair, table = np.linalg.solve([[3, 4], [0.5, 1000]], [60, 9001])
    assert highs.getObjectiveValue() == pytest.approx(25 * chair + 60 * table + 17, rel=1e-12)


@pytest.mark.parametrize("name", ["chair", "é b 1", "*c*  ", "a_name_longer_than_a_card_column"])
def test_names_are_kept(read_text, scratch, name):
    model = read_text(edited(MPS, "chair", name))
    again = round_trip(scratch, model)
    assert_same_lp(again.lp, WORKSHOP)
    assert again.column_names == (name.strip(), "table", "shelf")
    assert (again.row_names, again.name) == (model.row_names, "WORKSHOP")
    assert again.objective_name == "profit"


def test_illegal_names_are_changed_with_a_warning(scratch):
    model = jaxipm.Model(WORKSHOP, ("a", "a", "", "COST"), ("a long name", "a_long_name", "x\ny"))
    with pytest.warns(UserWarning, match="4 in all"):
        again = round_trip(scratch, model)
    assert_same_lp(again.lp, WORKSHOP)
    assert again.row_names[::3] == ("a", "COST")
    assert again.column_names[1:] == ("a_long_name", "x_y")


names = st.text("a1 *$'\n\xa0é", max_size=4) | st.sampled_from(
    ["RHS", "BND", "RNG", "ENDATA", "NAME", "MARKER", "'MARKER'", "inf", "a_name_that_is_long"]
)


@seeded
@given(rows=st.tuples(*[names] * 4), columns=st.tuples(*[names] * 3), title=names, cost=names)
def test_no_name_changes_the_problem(scratch, rows, columns, title, cost):
    warnings.filterwarnings("ignore", ".*names that MPS cannot hold")
    model = jaxipm.Model(WORKSHOP, rows, columns, title, cost)
    assert_same_lp(round_trip(scratch, model).lp, WORKSHOP)


def test_gzip_by_extension(tmp_path):
    assert_same_lp(round_trip(tmp_path / "a.mps.GZ", WORKSHOP).lp, WORKSHOP)
    assert gzip.decompress((tmp_path / "a.mps.GZ").read_bytes()).startswith(b"NAME")


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (WORKSHOP.replace(c=np.ones((2, 3))), r"batch of 2: write lp\[i\]"),
        (WORKSHOP.replace(c=[1, math.nan, 1]), "c holds nan"),
        (WORKSHOP.replace(A_eq=jaxipm.SparseMatrix([math.inf], [0], [0], (1, 3))), "A_eq holds"),
        (WORKSHOP.replace(b_eq=[math.inf]), "b_eq holds inf"),
        (WORKSHOP.replace(lower=math.inf), "lower holds inf"),
        (WORKSHOP.replace(b_lb=100), "row 'R2' has b_lb = 100.0 above b_ub = 60.0"),
        (jaxipm.Model(WORKSHOP, ("a",), ("x", "y", "z")), "1 row names"),
    ],
)
def test_refused_problem_leaves_the_old_file(tmp_path, problem, cause):
    path = tmp_path / "old.mps"
    path.write_text("precious")
    with pytest.raises(ValueError, match=cause):
        jaxipm.write(path, problem)
    assert path.read_text() == "precious"
    assert list(tmp_path.iterdir()) == [path]


def test_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "old.mps"
    path.write_text("precious")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*old\.mps"):
        jaxipm.write(path, WORKSHOP)
    assert path.read_text() == "precious"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_failed_write_to_a_device_names_it():
    with pytest.raises(OSError, match=r"No space.*/dev/full"):
        jaxipm.write("/dev/full", WORKSHOP)


def test_link_and_permissions_survive(tmp_path, read_text):
    target, link = tmp_path / "target.mps", tmp_path / "link.mps"
    target.touch(mode=0o600)
    link.symlink_to(target)
    jaxipm.write(link, dataclasses.replace(read_text(MPS), name="new"))
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert jaxipm.read(target).name == "new"


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.a\.mps"):
        jaxipm.write(tmp_path / "absent" / "a.mps", WORKSHOP)
    with pytest.raises(ValueError, match="not CPLEX LP"):
        jaxipm.write(tmp_path / "a.lp", WORKSHOP)
