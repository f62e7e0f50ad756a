"""Bistatic arrays that are too wide for a search of every pair of angles."""

import numpy as np
import pytest

import immle
from tests.support.corners import WIDE
from tests.support.cubes import angles, gaussian, line

TX, RX, PULSES = WIDE["tx"], WIDE["rx"], 16
BEAM_DEG = np.degrees(1 / 512)


def cell(random, *targets):
    """Return unit noise and some targets, each DOD, DOA, Doppler and its SNR in dB after integration."""
    echoes = (
        line(*place, 10 ** (snr_db / 20) / np.sqrt(64 * PULSES), PULSES, TX, RX) for *place, snr_db in targets
    )
    return gaussian(random, PULSES, 8, 8) + sum(echoes)


@pytest.mark.parametrize("seed", range(5))
def test_a_strong_and_a_weak_target_are_found_within_a_fifth_of_a_beam(seed):
    random = np.random.default_rng(seed)
    dods, doas = random.uniform(-45, 45, 2), np.sort(random.uniform(-45, 45, 2))
    samples = cell(random, (dods[0], doas[0], 0.2, 45), (dods[1], doas[1], -0.3, 22))
    assert angles(immle.estimate(samples, TX, RX)) == pytest.approx(np.c_[dods, doas], abs=BEAM_DEG / 5)


def test_a_stream_of_cubes_keeps_its_target_and_its_false_alarm_rate():
    random, state, found = np.random.default_rng(0), None, []
    for _ in range(20):
        cube = np.array([cell(random, *[(18, -25, 0.2, 20)] * (index == 5)) for index in range(12)])
        state, result = immle.step(state, immle.Cpi(cube, immle.Radar(TX, RX)))
        found += [(t.range_bin, round(t.dod_deg, 1), round(t.doa_deg, 1)) for t in result.targets]
    assert found.count((5, 18, -25)) >= 19
    assert len(found) <= 22
