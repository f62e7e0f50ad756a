import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.support.service_fixtures", "tests.support.socket_fixtures"]


@pytest.fixture(scope="session")
def captures():
    """The folder of real captures, which are not ours to distribute."""
    folder = Path(os.environ.get("IMMLE_CAPTURES") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("no real captures: set IMMLE_CAPTURES to their folder")
    return folder
