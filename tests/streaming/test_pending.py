"""CPIs that wait to be pooled are part of the state. The file must never be made again."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import immle
from tests.support.cubes import RX, TX, clutter, line

FIXTURE = Path(__file__).parents[1] / "fixtures" / "arrays_v1" / "pending.npz"
SAVED_CPIS = 25


def cpi(number, ranges=(), blank=False):
    samples = clutter(np.random.default_rng(number), ranges=ranges)
    samples[(0,) * len(ranges)] += line(-20, -10, 0.2, 2)
    samples[..., 3, :, :] *= not blank
    return immle.Cpi(samples, immle.Radar(TX, RX), number * 20_000_000)


@pytest.mark.parametrize("ranges", [(), (10,)])
@pytest.mark.parametrize(
    "stored",
    [
        lambda state: immle.State.from_arrays(state.to_arrays()),
        lambda state: pickle.loads(pickle.dumps(state)),
    ],
)
def test_a_state_that_is_stored_after_each_cpi_gives_the_same_answers(ranges, stored):
    kept = reopened = immle.State()
    for number in range(40):
        each = cpi(number, ranges, blank=number % 7 == 6)
        (kept, expected), (reopened, result) = immle.step(kept, each), immle.step(stored(reopened), each)
        assert (result.targets, result.tracks) == (expected.targets, expected.tracks)
        assert result.clutter.scale == expected.clutter.scale


def test_a_stored_state_with_pending_cpis_opens_warm_and_goes_on_to_the_true_clutter():
    with np.load(FIXTURE) as arrays:
        assert len(arrays["memory.clutter0.pending_cpis"]) == 5
        state = immle.State.from_arrays(arrays)
    for number in range(SAVED_CPIS, SAVED_CPIS + 5):
        state, result = immle.step(state, cpi(number))
        assert result.warm
    assert [(track.id, track.status) for track in result.tracks] == [(1, "confirmed")]
    assert abs(result.clutter.covariance[0, 1]) == pytest.approx(0.9, abs=0.1)
