import math
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from immle import Radar, Settings, Target
from immle.tracking import TrackerState, update

BISTATIC = Radar((0, 0.5, 1), (0, 0.5, 1, 1.5))
START_NS = 1_800_000_000 * 10**9
RATES_HZ = [1, 10, 100, 1_000, 10_000]


def follow(cpis, rate_hz=50, radar=BISTATIC, times_s=None, **options):
    """Return the tracks after each of `cpis`, which are lists of targets."""
    state, history, chosen = TrackerState(), [], Settings(**options)
    for index, targets in enumerate(cpis):
        time_s = index / rate_hz if times_s is None else times_s[index]
        state, tracks = update(state, targets, START_NS + round(time_s * 1e9), radar, chosen)
        history.append(tracks)
    return history


def at(angle, std=0.3, **fields):
    return Target(angle, angle, std, std, **fields)


def noisy(rng, angle, std=0.3, claimed=None, **fields):
    return Target(*rng.normal(angle, std, 2), claimed or std, claimed or std, **fields)


def confirmed_ids(history):
    return {track.id for tracks in history for track in tracks if track.status != "tentative"}


def statuses(history):
    return [" ".join(f"{track.id}:{track.status}" for track in tracks) for tracks in history]


def test_a_track_is_confirmed_coasts_and_is_deleted_and_its_id_is_not_reused():
    seen = [at(10)]
    history = follow([seen, seen, seen, [], seen, [], [], [], seen], track_coast_cpis=2)
    expected = ["1:tentative"] * 2 + ["1:confirmed", "1:coasting", "1:confirmed"] + ["1:coasting"] * 2
    assert statuses(history) == [*expected, "", "2:tentative"]


def test_a_tentative_track_may_miss_once():
    seen = [at(10)]
    assert statuses(follow([seen, [], seen, seen]))[-1] == "1:confirmed"
    assert statuses(follow([seen, [], seen, []]))[-1] == ""


def test_a_doubtful_target_needs_nine_estimates_and_may_miss_more():
    seen = [at(10, doubtful=True)]
    assert statuses(follow([seen] * 9))[-2:] == ["1:tentative", "1:confirmed"]
    assert statuses(follow([seen, seen, seen, []] * 2 + [seen] * 3))[-1] == "1:confirmed"
    assert statuses(follow([seen] * 6 + [[], []]))[-1] == ""
    assert statuses(follow([seen, seen, [at(10)]]))[-1] == "1:tentative"


def test_the_least_settings_confirm_and_delete_at_once():
    assert statuses(follow([[at(10)], []], track_confirm_cpis=1, track_coast_cpis=0)) == ["1:confirmed", ""]


def test_estimates_count_by_their_inverse_variance():
    (track,) = follow([[at(10, std=2)], [at(13, std=1)]], times_s=[0, 0])[-1]
    assert track.doa_deg == pytest.approx((10 / 4 + 13) / (1 / 4 + 1), abs=0.02)
    assert track.doa_std_deg == pytest.approx((1 / 4 + 1) ** -0.5, abs=0.02)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_a_steady_target_is_smoothed_and_its_rate_found(rate_hz):
    rng = np.random.default_rng(1)
    seconds = 100 if rate_hz == 1 else max(1, 300 / rate_hz)
    speed = min(4, 100 / seconds)
    truth = -50 + speed * np.arange(seconds * rate_hz) / rate_hz
    history = follow([[noisy(rng, angle)] for angle in truth], rate_hz)
    assert confirmed_ids(history) == {1}
    late = [tracks[0] for tracks in history[len(truth) // 2 :]]
    errors = np.array([track.doa_deg for track in late]) - truth[len(truth) // 2 :]
    assert np.sqrt(np.mean(errors**2)) < (0.3 if rate_hz == 1 else 0.17)
    assert np.mean(abs(errors) < 2 * np.array([track.doa_std_deg for track in late])) > 0.9
    assert np.median([track.dod_rate_dps for track in late]) == pytest.approx(speed, rel=0.15)


def test_a_coasting_track_moves_on_and_grows_less_sure():
    history = follow([[at(0.1 * n, std=0.01)] for n in range(50)] + [[]] * 10)
    assert history[-1][0].doa_deg == pytest.approx(5.9, abs=0.01)
    assert history[-1][0].doa_std_deg > 3 * history[49][0].doa_std_deg


def test_a_rate_is_unknown_until_there_are_estimates_at_two_times():
    history = follow([[at(10)]] * 3, times_s=[0, 0, 0.1])
    assert [tracks[0].doa_rate_dps for tracks in history] == [None, None, 0]


@pytest.mark.parametrize("std", [0.003, 0.3])
@pytest.mark.parametrize("rate_hz", [10, 100, 1_000])
@pytest.mark.parametrize(
    "path",
    [lambda t: 10 * abs(t - 2), lambda t: 20 * np.sin(1.5 * t), lambda t: 1.0 * (t > 2)],
    ids=["about turn", "weave at 9 times the set acceleration", "step"],
)
def test_a_manoeuvre_keeps_the_track(path, rate_hz, std):
    rng = np.random.default_rng(2)
    truth = path(np.arange(4 * rate_hz) / rate_hz)
    history = follow([[noisy(rng, angle, std)] for angle in truth], rate_hz)
    assert confirmed_ids(history) == {1}
    errors = [tracks[0].doa_deg - angle for tracks, angle in zip(history, truth, strict=True)]
    assert np.quantile(np.abs(errors), 0.8) < max(2 * std, 0.02)


@pytest.mark.parametrize(("std", "claimed"), [(0.9, 0.3), (0.1, 0.001), (3, 1.5)])
def test_optimistic_deviations_keep_the_track(std, claimed):
    rng = np.random.default_rng(3)
    history = follow([[noisy(rng, 10, std, claimed)] for _ in range(1000)])
    assert len(confirmed_ids(history)) == 1
    assert np.std([tracks[0].doa_deg for tracks in history[200:]]) < std / 2


def test_a_wild_estimate_leaves_the_track_where_it_was():
    history = follow([[at(10)]] * 20 + [[at(40)]] + [[at(10)]] * 3)
    assert (
        statuses(history)[20:] == ["1:coasting 2:tentative", "1:confirmed 2:tentative"] + ["1:confirmed"] * 2
    )
    assert history[-1][0].doa_deg == pytest.approx(10)


@pytest.mark.parametrize("rate_hz", [1, 50, 10_000])
def test_false_targets_in_one_cpi_of_a_hundred_confirm_nothing(rate_hz):
    rng = np.random.default_rng(4)
    cpis = [[noisy(rng, 30, 10, claimed=2)] if rng.random() < 0.01 else [] for _ in range(20_000)]
    history = follow(cpis, rate_hz)
    assert sum(map(len, history)) > 200
    assert not confirmed_ids(history)


def test_of_two_tracks_left_on_one_target_one_ends():
    rng = np.random.default_rng(5)
    history = follow([[noisy(rng, 10) for _ in range(2 if n < 20 else 1)] for n in range(80)])
    assert (len(history[19]), len(history[-1])) == (2, 1)


def test_assignment_is_optimal_where_the_nearest_pair_misleads():
    history = follow([[at(0, std=1), at(3, std=1)]] * 30 + [[at(5, std=1), at(2, std=1)]])
    assert statuses(history)[-1] == "1:confirmed 2:confirmed"
    assert history[-1][0].doa_deg < 2 and history[-1][1].doa_deg > 3


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda rng: {"doppler": (rng.normal(0.5, 0.005) + 0.5) % 1 - 0.5}, lambda rng: {"doppler": 0.4}),
        (lambda rng: {"range_bin": int(rng.integers(20, 22))}, lambda rng: {"range_bin": 26}),
    ],
    ids=["Doppler on the wrap", "range"],
)
def test_targets_that_meet_and_turn_back_are_told_apart_by(first, second):
    """By their angles alone they would seem to cross."""
    rng = np.random.default_rng(6)
    for _ in range(10):
        apart = 0.1 * abs(np.arange(-80, 80))
        cpis = [[noisy(rng, d, **first(rng)), noisy(rng, -d, **second(rng))] for d in apart]
        history = follow([cpis[0]] + [targets[:: rng.choice([1, -1])] for targets in cpis[1:]])
        assert [(track.id, round(track.doa_deg / 8)) for track in history[-1]] == [(1, 1), (2, -1)]


@pytest.mark.parametrize(
    "doppler",
    [
        lambda n: (0.013 * n) % 1 - 0.5,
        lambda n: 0.3 if n < 100 else -0.2,
        lambda n: None if n % 7 < 3 else 0.1,
        lambda n: (0.618 * n * n) % 1 - 0.5,
    ],
    ids=["drifts", "jumps", "comes and goes", "is noise"],
)
def test_tracks_hold_when_doppler(doppler):
    rng = np.random.default_rng(7)
    history = follow([[noisy(rng, 10, doppler=doppler(n)), noisy(rng, 14, doppler=0.1)] for n in range(200)])
    assert set(statuses(history)[2:]) == {"1:confirmed 2:confirmed"}
    assert [tracks[0].doppler for tracks in history] == [doppler(n) for n in range(200)]


@pytest.mark.parametrize("bins_per_cpi", [0.05, 1, 3])
def test_a_track_follows_its_range_and_passes_on_metres_and_speed(bins_per_cpi):
    cells = [round(5 + bins_per_cpi * n) for n in range(100)]
    history = follow([[at(10, range_bin=cell, range_m=cell / 2, speed_mps=-3.0)] for cell in cells])
    (track,) = history[-1]
    assert (track.id, track.range_bin, track.range_m, track.speed_mps) == (1, cells[-1], cells[-1] / 2, -3)
    assert type(track.range_bin) is int


def test_a_target_in_the_same_direction_at_another_range_is_another_target():
    history = follow([[at(10, range_bin=20)]] * 10 + [[at(10, range_bin=60)]] * 3)
    assert statuses(history)[-1] == "1:coasting 2:confirmed"


def test_an_angle_that_is_not_measured_stays_unknown():
    (track,) = follow([[at(10)]] * 3 + [[Target(None, 10.0, None, 0.3)]])[-1]
    assert (track.id, track.dod_deg, track.dod_rate_dps, track.dod_std_deg) == (1, None, None, None)
    (track,) = follow([[Target(10.0, None, 0.3, None)]] * 3)[-1]
    assert (track.status, track.dod_deg, track.doa_deg) == ("confirmed", 10, None)


def test_a_monostatic_radar_has_one_angle_which_counts_once():
    cpis = [[at(angle)] for angle in np.random.default_rng(8).normal(10, 0.3, 20)]
    (track,) = follow(cpis, radar=Radar((0, 2), (0, 0.5), monostatic=True))[-1]
    (alone,) = follow([[Target(None, target.doa_deg, None, 0.3)] for (target,) in cpis])[-1]
    assert (track.dod_deg, track.dod_rate_dps) == (track.doa_deg, track.doa_rate_dps)
    assert (track.doa_deg, track.doa_std_deg) == (alone.doa_deg, alone.doa_std_deg)


@pytest.mark.parametrize(
    "clock",
    [
        lambda n: 0,
        lambda n: n * 1e-6,
        lambda n: -n / 50,
        lambda n: (n ^ 1) / 50,
        lambda n: n // 10 / 5,
        lambda n: n / 50 - 2 * (n > 100),
        lambda n: n / 50 + 1e9 * (n > 100),
        lambda n: -1.8e9 if n == 100 else n / 50,
        lambda n: 60 * n,
    ],
    ids=["stopped", "too fast", "backwards", "swapped", "coarse", "set back", "leaps", "glitch", "slow"],
)
def test_a_moving_target_keeps_its_track_whatever_the_clock(clock):
    rng = np.random.default_rng(9)
    history = follow([[noisy(rng, 0.2 * n)] for n in range(200)], times_s=[clock(n) for n in range(200)])
    assert confirmed_ids(history) == {1}
    assert max(abs(tracks[0].doa_deg - 0.2 * n) for n, tracks in enumerate(history)) < 2


def test_after_a_long_gap_a_target_elsewhere_is_a_new_one():
    history = follow([[at(10)]] * 3 + [[at(-40)]], times_s=[0, 0.1, 0.2, 3600])
    assert statuses(history)[-1] == "1:coasting 2:tentative"


def test_hundreds_of_targets_keep_their_ids():
    rng = np.random.default_rng(10)
    angles = rng.uniform(-60, 60, 300)
    targets = [at(angle, range_bin=3 * cell) for cell, angle in enumerate(angles)]
    tracks = follow([targets, targets[::-1], targets[::-1]])[-1]
    assert [(track.id, track.range_bin) for track in tracks] == [(n + 1, 3 * n) for n in range(300)]


def test_a_table_of_another_layout_is_refused():
    with pytest.raises(ValueError, match=r"shape \[2, 5\]"):
        TrackerState(np.zeros((2, 5)))


ANGLES = st.none() | st.floats(-90, 90) | st.sampled_from([0.0, 1.0, math.nan, math.inf])
STDS = st.none() | st.floats()
TARGETS = st.builds(Target, ANGLES, ANGLES, STDS, STDS, st.none() | st.floats(-0.5, 0.5))
TIMES = st.integers(0, 10**10) | st.integers(-(2**63), 2**64)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.lists(st.tuples(st.lists(TARGETS, max_size=4), TIMES), max_size=15))
def test_any_input_gives_finite_tracks_fresh_ids_and_leaves_the_old_state_whole(cpis):
    state, alive, highest = TrackerState(), set(), 0
    for targets, time_ns in cpis:
        old, before = state, state.table.tobytes()
        state, tracks = update(old, targets, time_ns, BISTATIC, Settings())
        assert old.table.tobytes() == before
        ids = [track.id for track in tracks]
        assert ids == sorted(set(ids))
        assert all(number in alive or number > highest for number in ids)
        alive, highest = set(ids), max([highest, *ids])
        assert all(value is None or math.isfinite(value) for track in tracks for value in astuple(track)[2:])
