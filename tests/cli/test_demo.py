import re
import signal
import statistics
import subprocess
import urllib.request
from contextlib import ExitStack, suppress

import psutil
import pytest

from immle_service.cli.demo import _free
from tests.support.service import IMMLE, is_running, wait_until

TRACK_BESIDE_TRUTH = re.compile(r"\s*\d+ +confirmed" + 4 * r" +(-?\d+\.\d+)")


@pytest.fixture
def demo(nowhere):
    """Start `immle demo` on addresses of its own; return it with its dashboard's URL once it is ready."""
    started = []

    def demo(*words):
        addresses = ["--ingest", f"{nowhere}1", "--publish", f"{nowhere}2", "--http", "127.0.0.1:0"]
        started.append(psutil.Popen([IMMLE, "demo", *addresses, *words], stdout=subprocess.PIPE, text=True))
        return started[0], re.search(r"http://\S+", started[0].stdout.readline())[0]

    yield demo
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.communicate()


def test_the_demo_shows_tracks_beside_the_truth_and_ends_by_itself(demo):
    process, url = demo("--duration", "3", "--ingest", "tcp://127.0.0.1:0", "--publish", "tcp://127.0.0.1:*")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as page:
        assert page.headers.get_content_type() == "text/html"
    family = process.children(recursive=True)
    output = process.communicate(timeout=120)[0]
    assert process.returncode == 0 and not any(map(is_running, family))
    assert all(name in output for name in ("harbour", "coast", "strait", "hall")) and "\x1b" not in output
    rows = [list(map(float, row)) for row in TRACK_BESIDE_TRUTH.findall(output)]
    assert len(rows) >= 4
    errors_deg = [max(abs(dod - true_dod), abs(doa - true_doa)) for dod, doa, true_dod, true_doa in rows]
    assert statistics.median(errors_deg) < 1


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda stop: stop.name)
def test_no_process_outlives_the_demo(demo, stop):
    process, _ = demo()
    assert any("CPI" in line for line in process.stdout)
    family = process.children(recursive=True)
    assert len(family) >= 3
    process.send_signal(stop)
    assert process.wait(60) == (-stop if stop == signal.SIGKILL else 0)
    if stop == signal.SIGKILL:
        wait_until(lambda: not any(map(is_running, family)))
    assert not any(map(is_running, family))


def test_a_taken_port_gives_way_to_a_free_one():
    with ExitStack() as held:
        taken = _free("tcp://127.0.0.1:0", held)
        assert re.fullmatch(r"tcp://127\.0\.0\.1:[1-9]\d+", other := _free(taken, held)) and other != taken
    with ExitStack() as held:
        assert _free(taken, held) == taken


def test_a_service_that_cannot_start_ends_the_demo(nowhere):
    words = ["--ingest", "nonsense", "--publish", nowhere, "--http", "127.0.0.1:0"]
    ended = subprocess.run([IMMLE, "demo", *words], capture_output=True, text=True, timeout=120)
    assert ended.returncode == 2
    assert "nonsense" in ended.stderr and "the service stopped" in ended.stderr
