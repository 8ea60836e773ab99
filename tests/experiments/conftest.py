import shutil

import pytest

from jaxipm import experiments
from tests.experiments.support import SMALL


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The folder of the small sweep, run to its end. Not to be changed."""
    folder = tmp_path_factory.mktemp("unbroken")
    experiments.sweep(**SMALL, out=folder)
    return folder


@pytest.fixture
def folder(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "sweep")
