import os
import subprocess
import sys
from pathlib import Path

import pytest

from immle_service.pools.ray import RayPool
from tests.support.namespace import isolated
from tests.support.ray_cluster import obstacle


def test_the_service_on_a_real_cluster():
    """Run on_a_cluster.py, which may start Ray only in a network namespace without a way out."""
    if reason := obstacle():
        (pytest.fail if os.environ.get("IMMLE_REQUIRE_RAY") == "1" else pytest.skip)(reason)
    steps = Path(__file__).with_name("on_a_cluster.py")
    command = isolated(sys.executable, "-m", "pytest", "-x", "-v", "-p", "no:cacheprovider", str(steps))
    run = subprocess.run(command, capture_output=True, text=True, timeout=1500)
    assert run.returncode == 0, run.stdout + run.stderr


def test_without_ray_the_option_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[ray\]"'):
        RayPool("auto", None, 10.0, [])
