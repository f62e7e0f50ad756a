"""Fixes: the positions that one CPI gives, as records."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from immle._types import FloatArray
from immle.radar import Radar
from immle.results import Target

PASSED_ON = "doppler", "range_bin", "range_m", "speed_mps", "power", "snr_db"
"""What a track takes over from its latest fix. NaN is a value that is not known."""

FIX = np.dtype(
    [
        ("position", float, 3),  # z is 0 where there is no elevation
        ("covariance", float, (3, 3)),
        ("scatter", float, (3, 3)),  # of an object's returns about the position, beyond their errors
        ("speed_variance", float),
        ("doubtful", float),
        *((name, float) for name in PASSED_ON),
    ]
)
Fixes = Any
"""An array of `FIX` records."""

_SWAY_MPS, _SWAY_SHARE = 0.02, 0.02  # how far a line's speed may be from that of the thing which it is on


def fixes_of(targets: Sequence[Target], radar: Radar) -> Fixes:
    """Return the records of targets that have positions."""
    names = "x_m", "y_m", "z_m", "x_std_m", "y_std_m", "z_std_m", "xy_correlation", "doppler_std", *PASSED_ON
    table = np.array([[getattr(t, name) for name in names] for t in targets], float).reshape(-1, len(names))
    fixes, deviations = np.zeros(len(table), FIX), np.where(np.isnan(table[:, 3:6]), 1.0, table[:, 3:6])
    fixes["position"], covariance = np.where(np.isnan(table[:, :3]), 0.0, table[:, :3]), fixes["covariance"]
    covariance[:, range(3), range(3)] = np.maximum(deviations**2, 1e-10)
    covariance[:, 0, 1] = covariance[:, 1, 0] = (1 - 1e-9) * table[:, 6] * deviations[:, 0] * deviations[:, 1]
    for name, column in zip(PASSED_ON, table[:, 8:].T, strict=True):
        fixes[name] = column
    fixes["doubtful"] = [target.doubtful for target in targets]
    sway = _SWAY_MPS + _SWAY_SHARE * abs(fixes["speed_mps"])
    fixes["speed_variance"] = (table[:, 7] * (radar.speed_mps(1.0) or 0.0)) ** 2 + sway**2
    return fixes


def level_distances(offsets: FloatArray, covariances: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the squared Mahalanobis distance over x and y, and the determinant of that covariance."""
    x, y = offsets[..., 0], offsets[..., 1]
    xx, xy, yy = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    determinants = np.maximum(xx * yy - xy**2, 1e-300)
    return (yy * x**2 - 2 * xy * x * y + xx * y**2) / determinants, determinants


def outer(vectors: FloatArray) -> FloatArray:
    """Return vvᵀ for each of [..., n] vectors."""
    return vectors[..., :, None] * vectors[..., None, :]
