"""What the default estimator reports of known targets."""

import numpy as np
import pytest

import immle
from tests.support.cubes import RX, TX, angles, clutter, gaussian, line, steering

RADAR = immle.Radar(TX, RX)
PAIR = line(18, 20, 0.3, 6) + line(45, 40, -0.2, 3j)
TRUTH = [[18, 20], [45, 40]]


def stream(cubes, radar=RADAR, count=None, **settings):
    state, results = None, []
    for index, cube in enumerate(cubes):
        cpi = immle.Cpi(cube, radar, index * 20_000_000, count)
        state, result = immle.step(state, cpi, immle.Settings(**settings))
        results.append(result)
    return results


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("count", [None, 2])
def test_samples_without_noise_give_the_exact_signal(dtype, count):
    for result in stream([PAIR.astype(dtype)] * 4, count=count):
        first, second = sorted(result.targets, key=lambda target: target.doa_deg)
        np.testing.assert_allclose(angles(result), TRUTH, atol=1e-3)
        np.testing.assert_allclose([first.doppler, second.doppler], [0.3, -0.2], atol=1e-5)
        np.testing.assert_allclose([first.amplitude, second.amplitude], [6, 3j], atol=1e-2)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_samples_changes_only_the_powers(random, scale):
    cubes = [PAIR + clutter(random) for _ in range(20)]
    plain, scaled = stream(cubes)[-1], stream([cube * scale for cube in cubes])[-1]
    np.testing.assert_allclose(angles(scaled), angles(plain), atol=1e-4)
    assert scaled.clutter.scale == pytest.approx(plain.clutter.scale * scale**2, rel=1e-3)


@pytest.mark.parametrize("pulses", [1, 2, 3, 5, 200])
@pytest.mark.parametrize("count", [None, 2])
def test_any_number_of_pulses(random, pulses, count):
    signal = line(-30, -25, 0.3, 40, pulses) + line(45, 10, -0.2, 30j, pulses)
    results = stream([signal + clutter(random, pulses, correlation=0.5) for _ in range(40)], count=count)
    right = [len(r.targets) == 2 and abs(angles(r) - [[-30, -25], [45, 10]]).max() < 3 for r in results]
    assert sum(right) >= 37
    assert all(target.doppler is None for target in results[-1].targets) == (pulses == 1)


@pytest.mark.parametrize(("transmitters", "receivers"), [(1, 2), (1, 3), (2, 2), (16, 16)])
@pytest.mark.parametrize("count", [None, 1])
def test_two_to_256_channels(random, transmitters, receivers, count):
    tx, rx = 0.5 * np.arange(transmitters), 0.5 * np.arange(receivers)
    cubes = [line(-20, -20, 0.1, 10, 32, tx, rx) + clutter(random, 32, tx, rx) for _ in range(5)]
    for result in stream(cubes, immle.Radar(tx, rx), count):
        (target,) = result.targets
        assert abs(target.doa_deg + 20) < min(5 * target.doa_std_deg, 2)
        assert (target.dod_deg is None) == (transmitters == 1)


def test_two_dopplers_in_one_direction_are_two_targets(random):
    signal = line(-20, -30, 0.1, 4) + line(-20, -30, -0.3, 4)
    for result in stream([signal + clutter(random) for _ in range(10)]):
        assert sorted(target.doppler for target in result.targets) == pytest.approx([-0.3, 0.1], abs=0.01)


def test_a_fluctuating_target_has_no_doppler(random):
    waves = 8 * gaussian(random, 40, 15, 1, 1)
    results = stream([wave * steering(-40, -10).reshape(3, 4) + clutter(random) for wave in waves])
    for result in results:
        np.testing.assert_allclose(angles(result), [[-40, -10]], atol=2)
    assert sum(result.targets[0].doppler is None for result in results) >= 38


@pytest.mark.parametrize("seed", [1, 12, 23, 55])
def test_an_accelerating_target_is_one_target(seed):
    random = np.random.default_rng(seed)
    chirp = np.exp(1j * np.pi * (np.arange(64) / 64) ** 2)[:, None, None]
    for result in stream([chirp * line(-20, -30, 0.1, 10, 64) + clutter(random, 64) for _ in range(10)]):
        np.testing.assert_allclose(angles(result), [[-20, -30]], atol=0.5)


@pytest.mark.parametrize("steady", [0, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_array_error_of_a_strong_fluctuating_target_is_no_further_target(seed, steady):
    random, radar = np.random.default_rng(seed), immle.Radar((0, 2, 4), RX, monostatic=True)
    echo = (1 + 0.1 * gaussian(random, 3, 4)) * line(20, 20, 0.1, 40, 32, radar.tx)
    cubes = gaussian(random, 6, 24, 32, 3, 4)
    cubes[:, 10] += (steady + gaussian(random, 6, 32, 1, 1)) * echo
    for result in stream(cubes, radar) + stream(cubes[:, 10], radar):
        found = [target.doa_deg for target in result.targets if target.range_bin in (10, None)]
        assert found == [pytest.approx(20, abs=1)]


def test_a_static_target_stays_in_slow_clutter_unless_static_returns_are_removed(random):
    def slow_clutter():
        speckle = clutter(random, 65, shape=None)
        for pulse in range(1, 65):
            speckle[pulse] = 0.9 * speckle[pulse - 1] + np.sqrt(1 - 0.81) * speckle[pulse]
        return speckle[-15:]

    cubes = [line(-30, -20, 0, 3) + line(45, 40, 0.25, 3) + slow_clutter() for _ in range(300)]
    results = stream(cubes)[20:]
    assert np.mean([len(result.targets) == 2 for result in results]) > 0.98
    np.testing.assert_allclose(angles(results[-1]), [[-30, -20], [45, 40]], atol=2)
    np.testing.assert_allclose(angles(stream(cubes[:60], remove_static=True)[-1]), [[45, 40]], atol=2)


@pytest.mark.parametrize("setting", [None, 0.1])
def test_array_errors_make_no_ghosts_and_widen_the_error_bars(random, setting):
    counts, scores = [], []
    for _ in range(40):
        gains = 1 + 0.1 * gaussian(random, 3, 4)
        cubes = [gains * line(-20, 10, 0.2, 100) + clutter(random, correlation=0.5) for _ in range(6)]
        result = stream(cubes, array_error=setting)[-1]
        target = max(result.targets, key=lambda target: target.power)
        counts.append(len(result.targets))
        scores += [(target.dod_deg + 20) / target.dod_std_deg, (target.doa_deg - 10) / target.doa_std_deg]
    assert counts.count(1) >= 39
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_each_estimate_comes_from_its_own_cpi(random):
    places = random.uniform(-50, 50, (60, 2))
    cubes = [line(*place, random.uniform(-0.5, 0.5), 8) + clutter(random) for place in places]
    for count in None, 1:
        found = [angles(result)[0] for result in stream(cubes, count=count)]
        np.testing.assert_allclose(found, places, atol=2.5)


def test_a_weak_line_inside_the_clutter_s_ridge_is_freed_from_it(random):
    """The paper's scene at SCR -5 dB, where one CPI alone takes the ridge for a target."""
    results = stream(
        [
            0.14 * line(18, 20, 0.3, 3.6) + 0.14 * line(45, 40, -0.2, 1.1) + clutter(random)
            for _ in range(300)
        ],
        count=2,
    )
    dods = [min(result.targets, key=lambda t: abs(t.doa_deg - 20)).dod_deg for result in results[200:]]
    assert np.median(dods) == pytest.approx(18, abs=2)


def test_the_old_state_stays_whole(random):
    first, second = (immle.Cpi(PAIR + clutter(random), RADAR) for _ in range(2))
    state = immle.step(None, first)[0]
    before = {name: array.copy() for name, array in state.to_arrays().items()}
    answers = [immle.step(state, second)[1].targets for _ in range(2)]
    assert answers[0] == answers[1]
    np.testing.assert_equal(state.to_arrays(), before)


@pytest.mark.parametrize("seed", range(6))
def test_fluctuating_targets_that_were_learnt_as_clutter_are_found_there(seed):
    random = np.random.default_rng(seed)
    vectors = [5.4 * steering(18, 20).reshape(3, 4), 1.7 * steering(45, 40).reshape(3, 4)]
    cubes = [sum(gaussian(random, 15, 1, 1) * v for v in vectors) + clutter(random) for _ in range(80)]
    assert np.mean([len(result.targets) == 2 for result in stream(cubes)[40:]]) > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_clutter_that_hardly_changes_within_a_cpi_is_no_static_target(seed):
    random = np.random.default_rng(seed)
    cubes = [clutter(random, 1) + 0.1 * np.cumsum(clutter(random, shape=None), 0) for _ in range(100)]
    assert sum(len(result.targets) for result in stream(cubes)[40:]) <= 3


def test_a_static_target_on_a_poor_array_stays(random):
    signal = (1 + 0.3 * gaussian(random, 3, 4)) * line(-20, 10, 0, 30)
    results = stream([signal + clutter(random, correlation=0.3) for _ in range(200)])
    assert all(len(result.targets) == 1 for result in results)
    np.testing.assert_allclose(angles(results[-1]), angles(results[0]), atol=1.5)


@pytest.mark.parametrize(
    ("transmitters", "receivers", "correlation"), [(2, 2, 0.9), (2, 3, 0.9), (3, 4, 0.95), (3, 4, 0.98)]
)
def test_a_narrow_ridge_of_clutter_is_no_fluctuating_target(random, transmitters, receivers, correlation):
    tx, rx = 0.5 * np.arange(transmitters), 0.5 * np.arange(receivers)
    signal, counts = line(-20, -20, 0.1, 10, 32, tx, rx), []
    for _ in range(5):
        cubes = [signal + clutter(random, 32, tx, rx, correlation) for _ in range(20)]
        counts += [len(result.targets) for result in stream(cubes, immle.Radar(tx, rx))]
    assert counts.count(1) >= 95


def test_rounding_errors_in_the_samples_leave_the_angles_as_they_are(random):
    for _ in range(6):
        cubes = [PAIR + clutter(random) for _ in range(12)]
        rounded = [cube * (1 + 1e-12 * random.normal(size=cube.shape)) for cube in cubes]
        np.testing.assert_allclose(angles(stream(rounded)[-1]), angles(stream(cubes)[-1]), atol=1e-6)


def test_the_last_cpis_angles_do_not_pull_the_answer():
    random, radar, state = np.random.default_rng(0), immle.Radar(TX, RX), None
    for _ in range(60):
        state, _ = immle.step(state, immle.Cpi(clutter(random) + line(-20, 10, 0.2, 2), radar))
    pulls = []
    for _ in range(30):
        cpi, noise = immle.Cpi(clutter(random) + line(-20, 10, 0.2, 2), radar), clutter(random)
        starts, answers = [], []
        for doa_deg in 9.5, 10.5:
            before, last = immle.step(state, immle.Cpi(noise + line(-20, doa_deg, 0.2, 2), radar))
            starts.append(angles(last)[0, 1])
            answers.append(angles(immle.step(before, cpi)[1])[0, 1])
        pulls.append(np.diff(answers) / np.diff(starts))
    assert abs(np.mean(pulls)) < 0.01
