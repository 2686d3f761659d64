import os
from pathlib import Path

import pytest
from hypothesis import settings

from effcond.support import optional

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public sample files, which lies outside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the sample files are not here")
    return folder


@pytest.fixture(scope="session")
def gmsh():
    if not optional.available("gmsh"):
        pytest.skip("gmsh cannot be loaded")
    return optional.require("gmsh")
