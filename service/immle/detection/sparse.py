"""The coarse-to-fine search of a bistatic array that is too wide for every pair of angles to be tried.

The coarse stage scans the DOA alone, and adds up the transmitters' powers. The fine stage scans the DOD,
coherently, at its highest peaks. The best points of that take the first beams of a grid whose others are only
a sample, from which the clutter's statistics come.
"""

import numpy as np

from immle._compile import subkernel
from immle._types import FloatArray, SingleArray, SingleComplexArray, record
from immle.array.geometry import Grid
from immle.kernels.algebra import power
from immle.sizes import FINE_PEAKS

_PEAK = record(("height", np.float64), ("bin", np.int64), ("doa", np.int64), ("dod", np.int64))


@subkernel
def refined(grid: Grid, channels: SingleComplexArray, scales: FloatArray, gains: SingleArray) -> FloatArray:
    """Write the highest peaks into the first beams of `gains`, and return the sines of all its beams.

    `scales` turn each bin's squared outputs into gains. So many beams are all much alike in that.
    """
    sides, coarse, fine = grid.sides, np.zeros(FINE_PEAKS, _PEAK), np.zeros(FINE_PEAKS, _PEAK)
    shape = len(sides.outer), len(sides.inner)
    for f in range(len(channels)):
        received = np.dot(channels[f].reshape(shape), sides.inner)
        _keep_peaks(_powers(received, scales[f]), f, -1, coarse)
    for k in range(FINE_PEAKS):
        f, doa = coarse[k].bin, coarse[k].doa
        if coarse[k].height:
            received = np.zeros((1, shape[0]), np.complex64)
            for c in range(channels.shape[1]):
                received[0, c // shape[1]] += channels[f, c] * sides.inner[c % shape[1], doa]
            _keep_peaks(_powers(np.dot(received, sides.outer), scales[f]), f, doa, fine)
    sines = grid.sines.copy()
    for k in range(FINE_PEAKS):
        sines[k, 0], sines[k, 1] = sides.dods[fine[k].dod], sides.doas[fine[k].doa]
        gains[fine[k].bin, k] = fine[k].height
    return sines


@subkernel
def _powers(outputs: SingleComplexArray, scale: float) -> FloatArray:
    """Return the power of each column."""
    powers = np.zeros(outputs.shape[1])
    for row in range(len(outputs)):
        for column in range(len(powers)):
            powers[column] += scale * power(outputs[row, column])
    return powers


@subkernel
def _keep_peaks(powers: FloatArray, f: int, doa: int, peaks: np.ndarray) -> None:
    """Put the local maxima of a scan of DOAs, or of DODs at one `doa`, in the place of lower `peaks`."""
    lowest, last = _lowest(peaks), len(powers) - 1
    for i in range(len(powers)):
        if powers[i] > peaks[lowest].height and powers[i] >= max(
            powers[max(i - 1, 0)], powers[min(i + 1, last)]
        ):
            peak = peaks[lowest]
            peak.height, peak.bin, peak.doa, peak.dod = powers[i], f, i if doa < 0 else doa, i
            lowest = _lowest(peaks)


@subkernel
def _lowest(peaks: np.ndarray) -> int:
    lowest = 0
    for k in range(len(peaks)):
        lowest = k if peaks[k].height < peaks[lowest].height else lowest
    return lowest
