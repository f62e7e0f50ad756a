import os
from pathlib import Path

import pytest

from tests.support.service import Service
from tests.support.wire import Wire


@pytest.fixture(scope="session")
def faults():
    """The environment in which workers misbehave on marked CPIs."""
    folders = (str(Path(__file__).with_name("faults")), os.environ.get("PYTHONPATH"))
    return {"PYTHONPATH": os.pathsep.join(filter(None, folders))}


@pytest.fixture(scope="module")
def service(faults):
    """One service for a module's tests, each of which uses its own streams. A slow machine drops nothing."""
    with Service("--workers", 2, "--max-age-s", 600, env=faults) as service:
        yield service


@pytest.fixture
def wire(service):
    with Wire(service) as wire:
        yield wire
