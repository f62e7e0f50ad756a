"""Real cubes: those of a TI board, whose array errors lie 20 dB above their noise, and one of mountains."""

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import correlate

import immle
from tests.support.cubes import gaussian

STATED = {"-10": [-10], "30": [30], "50": [50], "-1010": [-10, 10], "3050": [30, 50]}


@pytest.mark.parametrize("noise_db", [-60, -40, -25])
@pytest.mark.parametrize("name", STATED)
def test_each_cube_keeps_its_stated_targets_over_200_repeats(captures, name, noise_db):
    cube, random, state = np.load(captures / "ti77" / f"cube_{name}.npy"), np.random.default_rng(5), None
    radar, noise = (
        immle.Radar((0, 2), (0, 0.5, 1, 1.5), True),
        np.sqrt(np.mean(abs(cube) ** 2)) * 10 ** (noise_db / 20),
    )
    wrong = []
    for repeat in range(201):
        state, result = immle.step(
            state, immle.Cpi(cube + bool(repeat) * noise * gaussian(random, *cube.shape), radar)
        )
        if sorted(target.doa_deg for target in result.targets) != pytest.approx(STATED[name], abs=2.5):
            wrong.append(repeat)
    assert len(wrong) <= 2
    assert not {0, 200} & set(wrong)


@pytest.mark.parametrize("count", [None, 1])
def test_the_mountaintop_jammer_is_the_one_target_of_any_cell(captures, count):
    cube = loadmat(captures / "mountaintop" / "stap3001v1.mat")["cpi1"].reshape(16, -1, 1, 14)
    for cell in range(20, 400, 10):
        (target,) = immle.estimate(cube[:, cell], [0], 0.483 * np.arange(14), num_targets=count).targets
        assert target.doa_deg == pytest.approx(42, abs=1)


def test_the_mountaintop_test_target_is_among_few_reports(captures):
    pulses = loadmat(captures / "mountaintop" / "t38pre01v1_cpi_6.mat")["cpi1"].reshape(16, 403, 14)
    microseconds = np.arange(100) - 49.5  # a chirp of 500 kHz in 100 µs
    replica = np.hamming(100) * np.exp(1j * np.pi * 0.5 / 100 * microseconds**2)
    cube = correlate(pulses, replica[None, :, None], "valid").swapaxes(0, 1)[:, :, None]
    targets = immle.estimate(cube, [0], np.arange(14) / 2, monostatic=True).targets
    assert len(targets) <= 3
    found = [(target.range_bin, target.doa_deg, target.doppler) for target in targets]
    assert (pytest.approx(146, abs=1), pytest.approx(13.5, abs=2), pytest.approx(0.25, abs=0.03)) in found
