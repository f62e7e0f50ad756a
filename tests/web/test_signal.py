"""Pictures of the signal: their numbers, their budget, and their way from a replayed file to the screen."""

import base64
import json
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from immle import Cpi, Radar
from immle_service.hub.picture_queue import PictureQueue
from immle_service.hub.stream import Arrival
from immle_service.pools.interface import Lost, Outcome
from immle_service.pools.signal_picture import picture_of
from immle_service.web import Board
from tests.files.test_captures import TI77
from tests.support.command import immle
from tests.support.service import Service
from tests.web.reading import Drawing

_BRIGHTEST_PIXEL = """(canvas) => {
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const green = data.filter((_, k) => k % 4 === 1);
  const pixel = green.indexOf(Math.max(...green));
  const box = canvas.getBoundingClientRect();
  const [across, up] = [((pixel % width) + 0.5) / width, (Math.floor(pixel / width) + 0.5) / height];
  const down = getComputedStyle(canvas).scale === "1 -1" ? 1 - up : up;
  return [box.x + across * box.width, box.y + down * box.height];
}"""


def cube_with(cells, pulses, *returns):
    """Return noise of power 1 on 1 x 4 channels, with each (cell, Doppler, amplitude) at broadside."""
    cube = np.random.default_rng(0).normal(0, 0.5**0.5, (cells, pulses, 1, 8)).view(complex)
    for cell, doppler, amplitude in returns:
        cube[cell] += amplitude * np.exp(2j * np.pi * doppler * np.arange(pulses))[:, None, None]
    return cube


def picture(cube, exclude_channels=(), **facts):
    return picture_of(Cpi(cube, Radar((0,), (0, 0.5, 1, 1.5), **facts)), 0, exclude_channels)


@pytest.mark.parametrize(
    ("cells", "pulses", "conjugate"), [(40, 16, False), (40, 15, True), (1000, 300, False)]
)
def test_a_return_is_drawn_at_its_cell_doppler_and_power_in_a_bounded_picture(cells, pulses, conjugate):
    drawn = picture(cube_with(cells, pulses, (29, 0.2, 100), (7, 0, 30)), conjugate=conjugate)
    levels = np.frombuffer(base64.b64decode(drawn.levels), np.uint8).reshape(len(drawn.profile_db), -1)
    row_edges = np.linspace(*drawn.cell_edges, levels.shape[0] + 1)
    column_edges = np.linspace(*drawn.doppler_edges, levels.shape[1] + 1)
    mover, static = np.searchsorted(row_edges, [29, 7]) - 1

    assert levels.shape[0] <= 256 and levels.shape[1] <= 128
    assert levels[mover, np.searchsorted(column_edges, -0.2 if conjugate else 0.2) - 1] == 255
    assert [drawn.span_db[1], drawn.profile_db[mover], drawn.moving_db[mover]] == pytest.approx(
        [40] * 3, abs=0.5
    )
    assert (drawn.profile_db[static], drawn.moving_db[static]) == pytest.approx((29.5, 0), abs=1.5)


def test_bad_samples_and_excluded_channels_stay_out_of_a_picture():
    cube = cube_with(8, 64)
    clean_db = 10 * np.log10(np.mean(abs(cube[..., [0, 1, 3]]) ** 2, axis=(1, 2, 3)))
    cube[..., 2] *= 1e6
    cube[1, 3], cube[2, 5] = np.nan, np.inf
    assert picture(cube, exclude_channels=(2,)).profile_db == pytest.approx(clean_db, abs=0.3)
    assert picture(0 * cube_with(1, 1)).profile_db == [0]


def test_only_watched_streams_are_drawn_in_turn_and_within_a_twentieth_of_a_worker():
    board = Board()
    queue, start_s = PictureQueue(board), time.monotonic()
    drawn = []
    for tick in range(1900):  # milliseconds, of which a picture takes 10
        now_s = start_s + tick / 1000
        for name in "abc":
            board.setups[name] = b""
            queue.keep(name, Arrival((b"", tick, 0, b""), now_s, 1000))
        for name in ("a", "b", "unknown"):
            board.watch(name)
        if batch := queue.next_batch(now_s):
            assert queue.next_batch(now_s + 0.005) is None
            assert not queue.settle(Outcome(0, []), now_s)
            assert queue.settle(Lost(batch.id, "died", True), now_s + 0.01)
            drawn.append(batch.stream)
    assert drawn == ["a", "b"] * 5
    assert queue.next_batch(time.monotonic() + 60) is None


def test_the_cpis_kept_for_pictures_are_bounded_in_bytes():
    board = Board()
    queue = PictureQueue(board)
    for name, megabytes in (("old", 40), ("new", 40), ("huge", 65)):
        queue.keep(name, Arrival((b"", 0, 0, b""), 0.0, megabytes << 20))
        board.setups[name] = b""
        board.watch(name)
    drawn = []
    while batch := queue.next_batch(0.0):
        queue.settle(Outcome(batch.id, []), 0.0)
        drawn.append(batch.stream)
    assert drawn == ["new"]


@pytest.fixture(scope="module")
def service():
    with Service("--lossless") as service:
        yield service


def replay_and_open(page, service, stream, *words):
    """Replay one CPI, and open the page only when the service has done with it."""
    assert immle("replay", *words, "--stream", stream, "--ingest", service.ingest).status == 0
    assert service.accounts(1, stream=stream)["estimated"] == 1
    assert "picture" not in json.loads(service.get(f"/frame?stream={stream}&picture=0")[1])
    page.goto(f"{service.url}/?stream={stream}")
    expect(page.locator("#picture-cpi")).to_have_text("CPI 0")
    assert service.accounts(1, stream=stream)["estimated"] == 1


def test_one_replayed_cube_gets_its_pictures_when_someone_looks(page, service, tmp_path):
    np.save(tmp_path / "a.npy", cube_with(40, 16, (29, 0.25, 100)))
    units = "--range-bin-m 0.5 --range-start-m=-2 --wavelength-m 0.04 --pulse-interval-s 0.001"
    replay_and_open(
        page, service, "cube", tmp_path / "a.npy", "--tx", "0", "--rx", "0,0.5,1,1.5", *units.split()
    )

    profile, range_speed = Drawing(page, "#profile"), Drawing(page, "#range-speed-axes")
    line = profile.outline(".total")
    assert line[line[:, 1].argmax(), 0] == pytest.approx(12.5, abs=0.1)
    assert range_speed.titles == ["Radial speed (m/s)", "Range (m)"]
    assert range_speed.outline(".frame")[:, 1].min() == pytest.approx(0, abs=0.1)
    assert range_speed.at("#range-speed", _BRIGHTEST_PIXEL) == pytest.approx((5, 12.5), abs=0.2)
    page.goto("about:blank")


def test_the_reflector_of_a_real_capture_stands_out_at_its_place(page, service, captures, tmp_path):
    calibration = f"calibration = '{captures}/ti77/calibration.mat:CorCoef_Yellow'"
    (tmp_path / "ti77.toml").write_text(TI77 + calibration)
    replay_and_open(
        page, service, "room", captures / "ti77/capture_30.raw", "--profile", tmp_path / "ti77.toml"
    )

    drawing, stated = Drawing(page), 2.05 * np.array([np.sin(np.radians(30)), np.cos(np.radians(30))])
    distances = {id: np.hypot(*(at - stated)) for id, at in drawing.tracks.items()}
    (reflector,) = (id for id in drawing.whole_labels if distances[id] < 1)
    assert distances[reflector] < 0.05
    assert all(
        drawing.radii[reflector] > 2 * drawing.radii[id] for id in distances if 0.05 < distances[id] < 1
    )
    page.goto("about:blank")
