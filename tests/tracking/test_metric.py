"""Tracks in metres, from targets whose errors are drawn here."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest

from immle import Radar, Settings, State, Target
from immle.tracking import TrackerState, update
from immle.tracking.positions import located

ROW = (0, 0.5, 1, 1.5)
BOARD = Radar((0, 2), ROW, True, range_bin_m=0.05, wavelength_m=0.004, pulse_interval_s=1e-4)
COAST = replace(BOARD, range_bin_m=15.0, wavelength_m=0.03, pulse_interval_s=5e-4)


def seen(rng, place, velocity=(0, 0), radar=BOARD, sign=1, angle_std=1.0, speed=None, power=1.0):
    range_m, range_std = math.hypot(*place), 0.2 * radar.range_bin_m
    speed = sign * np.dot(place, velocity) / range_m + rng.normal(0, 0.02) if speed is None else speed
    angle, range_m = rng.normal(math.degrees(math.atan2(*place)), angle_std), rng.normal(range_m, range_std)
    doppler = speed / radar.speed_mps(1)
    target = Target(angle, angle, angle_std, angle_std, doppler, 0.02 / radar.speed_mps(1), power=power)
    along = {"range_bin": round(range_m / radar.range_bin_m), "range_m": range_m, "range_std_m": range_std}
    return located([replace(target, speed_mps=speed, snr_db=10 * math.log10(100 * power), **along)], radar)[0]


def follow(cpis, step_s=0.05, radar=BOARD, state=None, **options):
    state, history = state or TrackerState(), []
    for targets in cpis:
        state, tracks = update(
            state, targets, state.time_ns + round(step_s * 1e9), radar, Settings(**options)
        )
        history.append(tracks)
    return history


def ids(history):
    return {track.id for tracks in history for track in tracks if track.status != "tentative"}


def errors(history, places, velocities):
    found = np.array([[t[0].x_m, t[0].y_m, t[0].vx_mps, t[0].vy_mps] for t in history], float)
    apart = (found - np.hstack(np.broadcast_arrays(places, velocities)))[len(history) // 2 :]
    return np.sqrt(np.mean(apart.reshape(-1, 2, 2) ** 2, (0, 2)) * 2)


def straight(start, velocity, count, step_s):
    return np.add(start, np.outer(np.arange(count) * step_s, velocity))


@pytest.mark.parametrize(
    ("radar", "start", "velocity", "step_s", "most_m", "most_mps"),
    [
        (BOARD, (-2, 2), (1.2, 0.3), 0.05, 0.025, 0.1),
        (BOARD, (-8, 70), (1, -15), 0.05, 0.6, 0.6),
        (COAST, (2000, 4600), (-5, 3), 1.0, 35, 1.2),
        (COAST, (-8000, 30_000), (220, -90), 1.0, 330, 30),
    ],
    ids=["walker", "car", "ship", "aircraft"],
)
def test_one_setting_smooths_every_kind_of_mover(radar, start, velocity, step_s, most_m, most_mps):
    rng, places = np.random.default_rng(0), straight(start, velocity, 80, step_s)
    history = follow([[seen(rng, place, velocity, radar)] for place in places], step_s, radar)
    assert ids(history) == {1}
    assert np.all(errors(history, places, velocity) < (most_m, most_mps))


def test_a_walker_who_circles_at_two_metres_keeps_the_track():
    rng, turns = np.random.default_rng(1), np.arange(200) * 0.05 * 2
    places = [0, 2] + 0.6 * np.column_stack((np.cos(turns), np.sin(turns)))
    velocities = 1.2 * np.column_stack((-np.sin(turns), np.cos(turns)))
    history = follow([[seen(rng, *each)] for each in zip(places, velocities, strict=True)])
    assert ids(history) == {1}
    assert np.all(errors(history, places, velocities) < (0.04, 0.5))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_measured_speed_sharpens_the_velocity_whatever_its_sign(sign):
    radar, found = replace(BOARD, range_bin_m=0.5), {}
    places, rng = straight((0, 5), (0, 3), 14, 0.05), np.random.default_rng(2)
    runs = [[[seen(rng, place, (0, 3), radar, sign)] for place in places] for _ in range(8)]
    for name, blank in ("with", {}), ("without", {"speed_mps": None}):
        ends = [follow([[replace(t, **blank)] for (t,) in run], radar=radar)[-1][0] for run in runs]
        found[name] = np.sqrt(np.mean([(track.vy_mps - 3) ** 2 for track in ends]))
    assert found["with"] < min(0.06, found["without"] / 2)


@pytest.mark.parametrize(("velocity", "speed"), [((0, 0), 3.0), ((0, 2), 0.0), ((0, 7), -3.0)])
def test_a_speed_that_the_range_denies_is_only_passed_on(velocity, speed):
    rng, places = np.random.default_rng(3), straight((0, 3), velocity, 60, 0.05)
    history = follow([[seen(rng, place, speed=speed)] for place in places])
    assert ids(history) == {1}
    assert (history[-1][0].vy_mps, history[-1][0].speed_mps) == (pytest.approx(velocity[1], abs=0.1), speed)


def test_angles_rates_and_strength_go_with_the_position():
    rng, places = np.random.default_rng(4), straight((-1, 3), (1, 0), 81, 0.05)
    history = follow([[seen(rng, place, (1, 0), angle_std=0.1, power=4.0)] for place in places])
    (first,), (track,) = history[0], history[-1]
    assert (first.vx_mps, first.doa_rate_dps, first.status) == (None, None, "tentative")
    assert (track.dod_deg, track.doa_deg) == pytest.approx((45, 45), abs=0.2)
    assert track.doa_rate_dps == pytest.approx(math.degrees(3 / 18), rel=0.05)
    assert 0.01 < track.doa_std_deg < 0.1
    assert (track.power, track.snr_db, track.range_bin) == (4.0, pytest.approx(26.02, abs=0.01), 85)
    assert track.z_m is track.elevation_deg is track.extent_m is None


def test_heights_keep_two_targets_over_one_place_apart():
    radar = Radar((0,), ROW, rx_height=(0, 0.5, 0, 0.5), range_bin_m=0.05)
    known = {"elevation_std_deg": 0.5, "range_m": 4.0, "range_std_m": 0.01}
    pair = located([Target(None, 0.0, None, 0.5, elevation_deg=each, **known) for each in (30, -30)], radar)
    tracks = follow([pair, pair[::-1]] * 3, radar=radar)[-1]
    assert [(t.id, t.dod_deg, round(t.z_m, 2), round(t.elevation_deg)) for t in tracks] == [
        (1, None, 2.0, 30),
        (2, None, -2.0, -30),
    ]


def test_without_a_range_a_planar_array_tracks_azimuth_and_elevation():
    radar = Radar((0,), ROW, rx_height=(0, 0.5, 0, 0.5))
    pair = [
        Target(None, 5.0, None, 0.5, power=2, elevation_deg=each, elevation_std_deg=0.5) for each in (30, -9)
    ]
    tracks = follow([pair, pair[::-1]] * 3, radar=radar)[-1]
    assert [(t.dod_deg, t.doa_deg, t.elevation_deg, t.power, t.x_m) for t in tracks] == [
        (None, pytest.approx(5), pytest.approx(each), 2, None) for each in (30, -9)
    ]


def test_a_bistatic_fix_is_tracked_without_a_range():
    radar, rng = Radar(ROW, ROW, tx_site=(-500, 0, 30), rx_site=(500, 0, -30)), np.random.default_rng(5)
    places = straight((-100, 900), (12, 5), 100, 0.2)
    angles = np.degrees(np.arctan2(places[:, :1] - [-500, 500], places[:, 1:])) - [30, -30]
    cpis = [located([Target(*rng.normal(pair, 0.2), 0.2, 0.2)], radar) for pair in angles]
    history = follow(cpis, 0.2, radar)
    assert ids(history) == {1}
    assert np.all(errors(history, places, (12, 5)) < (3, 1.3))
    assert (history[-1][0].dod_deg, history[-1][0].doa_deg) == pytest.approx(tuple(angles[-1]), abs=0.25)


@pytest.mark.parametrize("step_s", [0, 1e-6, -0.05, 60])
def test_a_mover_keeps_its_track_whatever_the_clock(step_s):
    rng, places = np.random.default_rng(6), straight((-1, 3), (0.5, 0.4), 60, 0.05)
    history = follow([[seen(rng, place, (0.5, 0.4))] for place in places], step_s)
    assert ids(history) == {1}
    assert math.dist((history[-1][0].x_m, history[-1][0].y_m), places[-1]) < 0.2


def test_a_track_coasts_along_its_way_and_ends():
    rng, places = np.random.default_rng(7), straight((0, 3), (0, 1), 40, 0.05)
    history = follow([[seen(rng, place, (0, 1))] for place in places] + [[]] * 11)
    (track,) = history[-2]
    assert (track.status, track.y_m, history[-1]) == ("coasting", pytest.approx(5.45, abs=0.03), ())


def rod(rng, centre, velocity, length_m, parts=6):
    return [seen(rng, np.add(centre, (0, y)), velocity) for y in np.linspace(-0.5, 0.5, parts) * length_m]


def test_returns_that_move_together_are_one_object_with_their_length_and_power():
    rng, places = np.random.default_rng(8), straight((2, 8), (0, 4), 30, 0.05)
    cpis = [rod(rng, place, (0, 4), 4.0, 9) for place in places]
    (track,) = follow(cpis, object_size_m=2)[-1]
    assert (track.id, track.power, track.extent_m) == (1, 9, pytest.approx(4.5, abs=0.4))
    assert (track.x_m, track.y_m, track.vy_mps) == pytest.approx((*places[-1], 4), abs=0.15)
    assert len(follow(cpis)[-1]) == 9


@pytest.mark.parametrize("other", [(0, 0), (0, -1.2)], ids=["a post", "another walker"])
def test_a_walker_passes_through_something_else(other):
    rng, meeting = np.random.default_rng(9), np.array([0.4, 6])
    own, others = (
        straight((0, 3), (0, 1.2), 100, 0.05),
        straight(meeting - 2.5 * np.array(other), other, 100, 0.05),
    )
    cpis = [
        rod(rng, a, (0, 1.2), 0.4, 3) + rod(rng, b, other, 0.2, 2) for a, b in zip(own, others, strict=True)
    ]
    history = follow(cpis, object_size_m=1)
    assert {len(tracks) for tracks in history} == {2}
    ends = {round(tracks[0].y_m) for tracks in (history[0], history[-1])}
    assert ids(history) == {1, 2} and ends in ({3, 9}, {6})


def test_a_pair_is_one_object_until_it_parts_and_again_when_it_has_joined():
    rng, half_gaps = (
        np.random.default_rng(10),
        np.interp(np.arange(300), (20, 80, 140, 200), (0.2, 1.2, 1.2, 0.2)),
    )
    ways = straight((0, 3), (0, 0.3), 300, 0.05)
    cpis = [
        [seen(rng, np.add(way, (side * gap, 0)), (0, 0.3)) for side in (-1, 1)]
        for way, gap in zip(ways, half_gaps, strict=True)
    ]
    history = follow(cpis, object_size_m=1)
    assert [len(history[index]) for index in (15, 110, 299)] == [1, 2, 1]
    assert {tracks[0].id for tracks in history} == {1} and len(ids(history)) == 2


@pytest.mark.parametrize("size_m", [None, 1.0])
def test_any_targets_give_finite_tracks_and_leave_the_old_state_whole(size_m):
    rng, state, settings = np.random.default_rng(11), TrackerState(), Settings(object_size_m=size_m)
    for _ in range(150):
        targets = [
            seen(rng, rng.normal(size=2) * 10 ** rng.uniform(-3, 3), angle_std=10 ** rng.uniform(-5, 1.7))
            for _ in range(rng.integers(5))
        ]
        targets += [
            replace(t, speed_mps=None, doppler=None, doppler_std=None, power=0.0) for t in targets[:1]
        ]
        before, time_ns = (
            state.metric_table.copy(),
            state.time_ns + rng.choice([0, 10**7, 10**9, 10**11, -(10**8)]),
        )
        after, tracks = update(state, targets, time_ns, BOARD, settings)
        np.testing.assert_array_equal(state.metric_table, before)
        assert all(
            math.isfinite(value) for track in tracks for value in astuple(track)[2:] if value is not None
        )
        assert len({track.id for track in tracks}) == len(tracks)
        state = State.from_arrays(State(tracker=after).to_arrays()).tracker


def test_a_track_ends_when_it_coasts_behind_the_radar():
    rng, velocity = np.random.default_rng(0), (0, -2)
    cpis = [[seen(rng, place, velocity)] for place in straight((1, 2.5), velocity, 21, 0.05)]
    history = follow(cpis + [[]] * 10)
    assert history[22][0].status == "coasting"
    assert not history[-1]
    assert min(track.y_m for tracks in history for track in tracks) >= 0


def test_a_lost_track_does_not_push_a_row_of_others_along():
    rng, row = np.random.default_rng(0), [(0, 3 + 0.4 * k) for k in range(7)]
    before, after = (
        [[seen(rng, place) for place in places] for _ in range(6)] for places in (row[:-1], row[1:])
    )
    last = follow(before + after, step_s=0.5, track_coast_cpis=2)[-1]
    assert [track.y_m for track in last if 2 <= track.id <= 6] == pytest.approx(
        [3.4, 3.8, 4.2, 4.6, 5], abs=0.05
    )


def test_a_still_track_does_not_leap_to_another_still_reflector():
    rng = np.random.default_rng(0)
    history = follow([[seen(rng, place, speed=0.0)] for place in [(0, 3)] * 6 + [(0, 4)] * 4], step_s=0.5)
    assert [(track.id, round(track.y_m, 1)) for track in history[-1]] == [(1, 3), (2, 4)]


def test_a_doubtful_target_needs_nine_estimates():
    rng = np.random.default_rng(0)
    history = follow([[replace(seen(rng, (1, 5)), doubtful=True)] for _ in range(9)])
    assert [(track.id, track.status) for (track,) in history[-2:]] == [(1, "tentative"), (1, "confirmed")]
