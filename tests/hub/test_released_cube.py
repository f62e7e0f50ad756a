"""The state of a stream of range cubes, as the service of release 0.1.0 saved it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.cubes import clutter, line
from tests.support.service import Service
from tests.support.wire import Wire

FIXTURE = Path(__file__).parents[1] / "fixtures" / "state_v1_cube"


def test_it_opens_warm_with_its_track(tmp_path):
    cube = 3 * clutter(np.random.default_rng(1), 16, ranges=[96])
    cube[70] += line(-20, 10, 0.2, 9, 16)
    folder = shutil.copytree(FIXTURE, tmp_path / "state")
    with Service("--state-dir", folder) as service, Wire(service) as wire:
        assert wire.ask("cube", 40, cube.astype("<c8"))["warm"]
        (track,) = (each for each in wire.take("tracks", "cube")["tracks"] if each["status"] == "confirmed")
    assert (track["id"], track["range_bin"]) == (1, 70)
    assert (track["dod_deg"], track["doa_deg"]) == pytest.approx((-20, 10), abs=0.5)
