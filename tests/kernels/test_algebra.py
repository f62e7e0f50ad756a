"""The kernels that stand in for what Numba lacks, against NumPy. They run as plain Python here."""

import numpy as np
import pytest

from immle.kernels.algebra import fourier, single
from immle.kernels.order import ranked
from tests.support.cubes import gaussian


@pytest.mark.parametrize(("pulses", "bins"), [(1, 1), (2, 4), (15, 32)])
def test_the_transform_is_numpys(pulses, bins):
    columns = gaussian(np.random.default_rng(0), pulses, 3)
    twiddles = np.exp(-2j * np.pi * np.arange(bins) / bins).astype(np.complex64)
    spectra = fourier(single(columns, 2.0, bins), twiddles)
    assert spectra == pytest.approx(2 * np.fft.fft(columns, bins, axis=0), abs=1e-5)


@pytest.mark.parametrize("count", [1, 2, 7, 40])
def test_each_rank_is_that_of_a_sort_and_the_values_stay(count):
    values = np.random.default_rng(count).integers(0, 9, count).astype(float)
    before = values.copy()
    assert [ranked(values, rank) for rank in range(count)] == sorted(before)
    assert (values == before).all()
