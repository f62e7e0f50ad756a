"""The limits on work and memory, in the library, the command line and the service."""

import gc
import math
import pickle
import tracemalloc

import numpy as np
import pytest

import immle
from immle import Cpi, Radar, Settings, limits
from immle.array.geometry import Geometry
from immle.streaming.plan import plan_of
from immle_service.config import Config
from immle_service.hub.admission import Admission
from tests.support.command import echo, noise
from tests.support.command import immle as command
from tests.support.corners import CASCADE, MANY_CHANNELS, WIDE_PLANAR, corner, cost_of, radar_of, samples_for
from tests.support.faults.sitecustomize import HANG
from tests.support.service import Service, wait_until
from tests.support.wire import PAPER_RX, PAPER_TX, Wire, cpi_frames

PAPER = {"shape": [15, 3, 4], "tx": PAPER_TX, "rx": PAPER_RX}
WIDE_CAUSE = r"most of it for the search of [\d,]+ beams x 256 Dopplers x 1 range cell; .* raise max_work_s"


@pytest.mark.parametrize(
    ("fields", "settings", "words"),
    [
        (WIDE_PLANAR, {}, WIDE_CAUSE),
        (WIDE_PLANAR, {"max_work_s": 1e6}, r"MB of memory, over the limit of 2,048, .* raise max_memory_mb"),
        (PAPER, {"num_targets": 60}, "the fit of 60 targets to 15 pulses x 12 channels"),
        (PAPER | {"rx": [0, 1, 2, 1e300]}, {}, "positions are in wavelengths"),
        (PAPER | {"tx": [0, 1e9, 2e9]}, {}, "positions are in wavelengths"),
        (MANY_CHANNELS, {"max_memory_mb": 50}, "the clutter of 512 channels"),
    ],
)
def test_the_library_names_the_cause_and_the_setting(fields, settings, words):
    with pytest.raises(ValueError, match=words):
        immle.step(None, Cpi(np.ones(fields["shape"], complex), radar_of(fields)), Settings(**settings))


def test_the_command_line_has_the_same_limit(tmp_path):
    np.save(tmp_path / "wide.npy", samples_for(WIDE_PLANAR))
    tx, heights = (",".join(map(str, WIDE_PLANAR[name])) for name in ("tx", "rx_height"))
    array = "--tx", tx, "--rx", tx, "--rx-height", heights, "--monostatic"
    outcome = command("estimate", tmp_path / "wide.npy", *array)
    assert (outcome.status, outcome.out) == (2, "")
    assert "over the limit of 5.0 s" in outcome.err and "raise max_work_s" in outcome.err


def test_a_whole_frame_of_the_cascade_passes():
    assert cost_of(CASCADE) is not None


def test_the_predicted_beams_are_those_of_the_grid_or_a_few_more():
    headers = [CASCADE, MANY_CHANNELS, PAPER, *(corner(seed) for seed in range(0, 60, 2))]
    checked = 0
    for radar in map(radar_of, headers):
        for view_deg, confined in ((-90.0, 90.0), False), ((-10.0, 30.0), True):
            predicted = math.prod(limits._sines_of(radar, Settings(field_of_view_deg=view_deg), confined))
            if predicted * radar.channels < 5e5:
                grid = Geometry(radar, (view_deg, (-90.0, 90.0)), 1, confined, ()).grid
                beams = len(grid.sides.dods) * len(grid.sides.doas) or len(grid.sines)
                assert 0.95 * beams <= predicted <= 2 * beams
                checked += 1
    assert checked > 30


@pytest.mark.parametrize("shape", [[15, 3, 4], [64, 3, 4], [100, 16, 3, 4]])
def test_a_stream_keeps_no_more_than_predicted(shape):
    fields, state = PAPER | {"shape": shape, "monostatic": True}, None
    for seed in range(3):
        state, _ = immle.step(state, Cpi(samples_for(fields, seed, lines=4), radar_of(fields)))
    kept = [array for name, array in state.memory.items() if name != "starts"]  # which are its targets
    assert sum(array.nbytes for array in kept) <= cost_of(fields).state_bytes


def test_the_grids_of_past_radars_are_let_go(monkeypatch):
    monkeypatch.setattr("immle.streaming.plan._CACHE_BYTES", 1 << 20)
    samples, rx = samples_for({"shape": [1, 1, 32], "tx": [0], "rx": range(32)}), np.arange(32) ** 1.5
    immle.estimate(samples, [0], rx)
    tracemalloc.start()
    for step in range(40):
        immle.estimate(samples, [0], rx * (1 + step / 1000))
    gc.collect()
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    one = plan_of(Radar((0,), rx), Settings(), 1, 1, False, ()).geometry.grid.inner.nbytes
    assert held_bytes < 20 * one


def test_dear_streams_leave_a_worker_and_too_dear_ones_get_none(faults):
    dear = {**PAPER, "num_targets": 20}
    with Service("--workers", 2, "--worker-timeout-s", 600, env=faults) as service, Wire(service) as wire:
        wire.send("wide", 0, samples_for(WIDE_PLANAR), **WIDE_PLANAR)
        error = wire.take("error", "wide")
        assert error["code"] == "over_limit" and "max_work_s" in error["message"]
        for name in "abcd":
            wire.send(name, 0, time_ns=HANG, **dear)
        assert [wire.ask("light", seq)["seq"] for seq in range(50)] == list(range(50))
        assert service.metric("immle_worker_restarts_total") == 0


def test_a_full_scene_keeps_its_strongest_targets_and_is_marked(tmp_path):
    (config := tmp_path / "service.toml").write_text("[streams.hurried]\ntime_budget_s = 0.004")
    angles = -50, -30, -10, 10, 30, 50
    lines = [40 / 1.5**k * echo(angle, angle, angle / 120, pulses=64) for k, angle in enumerate(angles)]
    cube = (sum(lines) + noise((64, 3, 4))).astype("<c8")
    with Service("--config", config) as service, Wire(service) as wire:
        whole, hurried = (wire.ask(name, 0, cube) for name in ("whole", "hurried"))
        assert (whole["cut_short"], hurried["cut_short"]) == (False, True)
        found = sorted(target["doa_deg"] for target in hurried["targets"])
        assert 0 < len(found) < len(whole["targets"]) == len(angles)
        np.testing.assert_allclose(found, angles[: len(found)], atol=2)
        assert [
            service.metric("immle_cpis_cut_short_total", stream=name) for name in ("whole", "hurried")
        ] == [0, 1]
        service.wait_for_log("raise time_budget_s")


def test_every_stream_has_a_time_budget_well_within_the_time_out():
    for timeout_s in 1, 10:
        frames = cpi_frames("a", 0, samples_for(MANY_CHANNELS), **MANY_CHANNELS)
        _, settings = pickle.loads(Admission(Config(worker_timeout_s=timeout_s)).check(frames)[0].setup)
        assert timeout_s / 10 < settings.time_budget_s < timeout_s / 2


def test_streams_are_refused_once_their_state_would_not_fit_and_the_rest_go_on():
    fields = {"shape": [2, 8, 16], "tx": MANY_CHANNELS["tx"][:8], "rx": MANY_CHANNELS["rx"][:16]}
    cube, matrices_mb = samples_for(fields), 4 * 128**2 * 16 / 2**20
    with Service("--state-mb", 8, "--stream-idle-s", 4, "--max-age-s", 600) as service, Wire(service) as wire:
        for number in range(40):
            wire.send(f"s{number}", 0, cube, **fields)
        assert "raise state_mb" in wire.take("error", "s39")["message"]
        admitted = int(service.metric("immle_streams"))
        assert admitted == math.floor(8 / (1.03 * matrices_mb)) - 1
        assert all(wire.ask(f"s{number}", 1, cube, **fields)["seq"] == 0 for number in range(admitted))

        wire.ask("light", 0)
        wire.send("light", 1, cube, **fields)
        assert wire.take("error", "light")["code"] == "over_limit"
        assert wire.ask("light", 2)["warm"]

        wait_until(lambda: service.metric("immle_state_bytes") == 0)
        assert wire.ask("s39", 1, cube, **fields)["seq"] == 1
