"""White noise that is the same on every run, so that one input gives one answer."""

import math

import numpy as np

from immle._compile import kernel
from immle._types import ComplexArray
from immle.kernels.algebra import scaled

_SIZE = 65537  # a prime, so that no two cells of a cube get the same values
_NOISE = np.random.default_rng(0).normal(scale=math.sqrt(0.5), size=(_SIZE, 2)).view(complex).ravel()
_STRIDE = 25033  # near the golden section of the table, so that successive CPIs are far apart in it
FLOOR = 1e-10  # relative to the strongest cell: 100 dB, more than a front end's dynamic range


def white_noise(size: int, turn: int) -> ComplexArray:
    """Return unit noise; other values at each `turn`."""
    start = turn * _STRIDE % _SIZE
    return _NOISE[start : start + size] if start + size <= _SIZE else np.resize(np.roll(_NOISE, -start), size)


def dither(data: ComplexArray, power: float, turn: int) -> None:
    """Add noise far under any front end's, so that data without any has a likelihood."""
    _add(data.reshape(-1), _NOISE, (turn * _STRIDE + _SIZE // 2) % _SIZE, math.sqrt(FLOOR * power))


@kernel
def _add(values: ComplexArray, noise: ComplexArray, start: int, amplitude: float) -> None:
    while len(values):
        run = noise[start : start + len(values)]
        for index in range(len(run)):
            values[index] += scaled(run[index], amplitude)
        values, start = values[len(run) :], 0
