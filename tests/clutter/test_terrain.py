"""Clutter made of scatterers over thermal noise, at default settings, with a target at 18 dB of SINR."""

import functools

import numpy as np
import pytest
from scipy import stats

import immle
from immle_sim import Scene, TargetSpec, TerrainSpec, simulate
from immle_sim.studies.matching import pair_up
from immle_sim.studies.terrain import random_scene, score

LEARNING_CPIS, CELLS = 20, 48
SCENES = {  # the terrain, the range cells and the target's cell
    "sea": ("sea", CELLS, 17),
    "swell": ("swell", CELLS, 30),
    "land with an edge": ("land", CELLS, 25),
    "rain": ("rain", CELLS, 20),
    "platform": ("platform", CELLS, 33),
    "bistatic": ("bistatic", CELLS, 12),
    "one cell of sea": ("sea", None, None),
}


@functools.cache
def run(name):
    """Return each frame after the learning, with its result and the reports that match its target."""
    kind, cells, cell = SCENES[name]
    bistatic = kind == "bistatic"
    target = TargetSpec(
        dod_deg=-25 if bistatic else None, doa_deg=-15, doppler=0.32, range_bin=cell, sinr_db=18
    )
    scene = Scene(
        seed=7,
        cpi_rate_hz=10,
        tx=(0, 0.5 if bistatic else 2),
        rx=(0, 0.5, 1, 1.5),
        monostatic=not bistatic,
        pulses=16,
        ranges=cells,
        targets=(target,),
        terrain=(TerrainSpec(kind=kind),),
    )
    state, scored = None, []
    for frame in simulate(scene, count=LEARNING_CPIS + 40 if cells else 300):
        state, result = immle.step(state, frame.cpi)
        scored.append(
            (frame, result, [pair[0] for pair in pair_up(frame.cpi, result.targets, frame.targets)])
        )
    return scored[LEARNING_CPIS:]


def matches(name):
    return [target for _, _, found in run(name) for target in found]


@pytest.mark.parametrize("name", SCENES)
def test_the_target_is_found(name):
    assert len(matches(name)) >= 0.9 * len(run(name))


@pytest.mark.parametrize("name", SCENES)
def test_false_targets_are_few_and_make_no_track(name):
    allowed = (0.02 if name == "swell" else 0.005) * len(run(name)) * (SCENES[name][1] or 1)
    false = sum(len(result.targets) - len(found) for _, result, found in run(name))
    assert false <= stats.poisson.isf(0.01, allowed)
    confirmed = {t.id for _, result, _ in run(name) for t in result.tracks if t.status == "confirmed"}
    assert len(confirmed) == 1


@pytest.mark.parametrize("name", SCENES)
def test_the_error_bars_are_honest(name):
    errors = np.array([(target.doa_deg + 15) / target.doa_std_deg for target in matches(name)])
    assert np.sum(abs(errors) > 1.96) <= stats.binom.isf(0.01, len(errors), 0.05)
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.4


@pytest.mark.parametrize("name", SCENES)
def test_the_stated_snr_is_the_true_sinr(name):
    assert np.median([target.snr_db for target in matches(name)]) == pytest.approx(18, abs=2)


@pytest.mark.parametrize("name", SCENES)
def test_the_noise_is_told_from_the_clutter(name):
    assert 10 * np.log10(run(name)[-1][1].clutter.noise_power) == pytest.approx(0, abs=1)


def found_after(learning_cpis, terrain, target, **keys):
    """Return the share of 40 CPIs in which a target is found, and the other reports in all."""
    array = {"tx": (0, 2), "rx": (0, 0.5, 1, 1.5), "monostatic": True}
    scene = Scene(seed=3, cpi_rate_hz=10, targets=(target,), terrain=(terrain,), **array | keys)
    state, found, others = None, 0, 0
    for frame in simulate(scene, count=learning_cpis + 40):
        state, result = immle.step(state, frame.cpi)
        if frame.seq >= learning_cpis:
            pairs = len(pair_up(frame.cpi, result.targets, frame.targets))
            found, others = found + pairs, others + len(result.targets) - pairs
    return found / 40, others


def test_one_cell_of_a_moving_platform_unlearns_a_target_that_was_there_from_the_start():
    target = TargetSpec(doa_deg=25, doppler=-0.25, sinr_db=18)
    found, others = found_after(100, TerrainSpec(kind="platform", cnr_db=25), target, pulses=32)
    assert found >= 0.9 and others <= 2


@pytest.mark.parametrize("number", [7, 29])  # swell and bistatic ground, with 24 channels
def test_one_cell_of_slow_clutter_keeps_none_of_its_own_peaks_out_of_the_model(number):
    scored = score(random_scene(0, number))
    assert scored.found >= 0.9 and scored.false_per_cell <= 0.02 and not scored.false_tracks


def test_a_target_at_the_doppler_of_faint_rain_is_found_beyond_the_shower():
    target = TargetSpec(doa_deg=-18, doppler=-0.2, range_bin=40, sinr_db=18)
    found, _ = found_after(20, TerrainSpec(kind="rain", cnr_db=7), target, pulses=14, ranges=48)
    assert found >= 0.9


@pytest.mark.parametrize("name", ["sea", "one cell of sea"])
def test_the_spectrum_has_the_doppler_and_the_power_of_the_sea(name):
    spectrum = run(name)[-1][1].clutter.spectrum
    power = 1 + np.mean([frame.interference.clutter_power for frame, _, _ in run(name)])
    assert np.argmax(spectrum) / len(spectrum) - 0.5 == pytest.approx(0.06, abs=0.025)
    assert 10 * np.log10(spectrum.mean() / power) == pytest.approx(0, abs=1.5)
