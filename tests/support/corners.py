"""Headers at the corners of the default limits, and samples for them."""

import math

import numpy as np

from immle import Radar, Settings, limits

_SPARSE = [0, 163.18, 167.41, 200.24, 403.74, 445.39, 505.49, 512]
WIDE = {"shape": [128, 8, 8], "tx": _SPARSE, "rx": _SPARSE}
"""64 kB of samples with a billion points to search, which can be done one angle after the other."""
WIDE_PLANAR = {
    "shape": [128, 8, 8],
    "tx": [0.3 * place for place in _SPARSE],
    "rx": [0.3 * place for place in _SPARSE],
    "rx_height": [0.7 * _SPARSE[3 * k % 8] for k in range(8)],
    "monostatic": True,
}
"""Nearly as many, where that cannot be done."""
MANY_CHANNELS = {"shape": [2, 16, 32], "tx": [16 * k for k in range(16)], "rx": [k / 2 for k in range(32)]}
CASCADE = {
    "shape": [256, 128, 12, 16],
    "tx": [5.5, 5, 4.5, 16, 14, 12, 10, 8, 6, 4, 2, 0],
    "tx_height": [-3, -2, -0.5, 0, 0, 0, 0, 0, 0, 0, 0, 0],
    "rx": [5.5, 6, 6.5, 7, 25, 25.5, 26, 26.5, 23, 23.5, 24, 24.5, 0, 0.5, 1, 1.5],
    "monostatic": True,
    "tdm": True,
}
_ARRAYS = (1, 2), (3, 4), (8, 8), (12, 16), (16, 32), (1, 512), (256, 2)


def radar_of(fields):
    return Radar(**{name: value for name, value in fields.items() if name not in ("shape", "num_targets")})


def cost_of(fields):
    """Return the predicted cost, or None if it is over the default limits."""
    try:
        return limits.check(radar_of(fields), tuple(fields["shape"]), Settings(), fields.get("num_targets"))
    except limits.OverLimit:
        return None


def corner(seed):
    """Return a header's fields, each at an end of its own limit or at a usual value.

    For every other seed, the sizes are then lowered in turn until the limits on them together are just met.
    """
    rng = np.random.default_rng(seed)
    transmitters, receivers = _ARRAYS[rng.integers(len(_ARRAYS))]
    monostatic, tdm, planar, sparse = (rng.random(4) < (0.5, 0.5, 0.3, 0.6)).tolist()
    tx, rx, heights = (np.sort(rng.random(count)) for count in (transmitters, receivers, receivers))
    sizes = {
        "cells": rng.choice([1, 1, 256, 65_536]),
        "pulses": rng.choice([1, 16, 256, 16_384]),
        "aperture": rng.choice([8, 512]),
        "targets": rng.choice([0, 0, 0, 64]),
    }

    def fields():
        cells, pulses, aperture, targets = map(int, sizes.values())
        found = {"shape": [cells] * (cells > 1) + [pulses, transmitters, receivers], "tdm": tdm}
        for name, places in (("tx", tx), ("rx", rx)):
            found[name] = (0.7 * aperture * places if sparse else np.arange(len(places)) / 2).tolist()
        if monostatic and planar and receivers > 2:
            found["rx_height"] = np.random.default_rng(seed).permutation(0.7 * aperture * heights).tolist()
        return found | {"monostatic": monostatic, "num_targets": targets or None}

    for name in rng.permutation(list(sizes)) if seed % 2 else ():
        while sizes[name] > 1 and cost_of(fields()) is None:
            sizes[name] = int(0.9 * sizes[name])
    return fields()


def samples_for(fields, seed=0, lines=0):
    """Return two targets in noise, and in every cell a ridge of clutter made of this many Doppler lines."""
    rng, radar, shape = np.random.default_rng(seed), radar_of(fields), fields["shape"]
    cells, pulses = math.prod(shape[:-3]), np.arange(shape[-3])[:, None]

    def noise(*size):
        return rng.standard_normal((*size, 2), np.float32).view(np.complex64)[..., 0]

    cube, angles = noise(cells, len(pulses), radar.channels), rng.uniform(-60, 60, lines)
    if lines:
        waves = np.exp(1j * np.pi * pulses * np.sin(np.radians(angles)))
        cube += (3 * noise(cells, 1, lines) * waves @ radar.steering(angles, angles)).astype(np.complex64)
    for angle, doppler in ((-20, 0.2), (25, -0.3)):
        cube[rng.integers(cells)] += 5 * np.exp(2j * np.pi * doppler * pulses) * radar.steering(angle, angle)
    return cube.reshape(shape)
