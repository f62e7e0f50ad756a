"""Motion in metres: constant-velocity Kalman filters on (x, y, z) and their rates, for all tracks at once.

Four run side by side and are blended by how well each has predicted (interacting multiple models). Three
suit a ship, a walker and a car. The fourth is scaled to the radar's own degrees and cells, so that it holds
anything that the tracker of angles would.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from immle._types import FloatArray
from immle.radar import Radar
from immle.tracking.fixes import Fixes, level_distances, outer
from immle.tracking.motion import EARLIEST_S, GAP_STD, LATEST_S, MANOEUVRE_S, NEW_RATE_STD
from immle.tracking.positions import RANGE, view_of

_MODELS, _CAR, _AGILE = 4, 2, 3
_ACCELERATIONS = np.array([0.01, 0.1, 0.6, 2.0])  # m/s² for each °/s² of the setting
_AGILE_UNITS = 3.0  # the last model's further acceleration in degrees and cells, over the setting
_NEW_SPEEDS_MPS = np.array([5.0, 1.5, 15.0, 30.0])
_SHARES = np.array([0.35, 0.35, 0.25, 0.05])  # of the time that a target spends in each model
_SWITCHES = 0.002, 0.05  # the least and most chance of a new model in a step; slow radars watch slow things
_NEW_RADIAL_MPS = 0.3  # a new track's radial speed is that measured, of either sign, give or take this
_LEAST_DOUBT, _MOST_DOUBT = 0.25**2, 5.0**2  # of the last model's prediction, in degrees and cells squared
_SPEED_GATE_SQ = 5.0**2  # in deviations; a chance under one in a million
FIELDS: list[Any] = [
    ("weights", float, _MODELS),
    ("means", float, (_MODELS, 6)),
    ("covariances", float, (_MODELS, 6, 6)),
    ("mean", float, 6),  # of the blend
    ("covariance", float, (6, 6)),
    ("noise", float, (3, 3)),  # the true covariance of the last fix
    ("understated", float),  # how far the fixes' covariances understate their scatter
    ("has_velocity", float),
]
Filters = Any
"""An array of records with these `FIELDS`, which the functions here change in place."""


class Sight(NamedTuple):
    """How the radar sees some points.

    Attributes:
        ranges, radials: Half the path, and its gradient, whose product with a velocity is the radial speed.
        units: The covariance of an error of one degree across and one cell along the line of sight.
    """

    ranges: FloatArray
    radials: FloatArray
    units: FloatArray


def sight_of(points: FloatArray, radar: Radar) -> Sight:
    """Return that of [points, 3]."""
    view = view_of(points, radar)
    radials, across = view.slopes[:, RANGE], (math.radians(1) * view.distances[:, None, None]) ** 2
    along = outer(radials) / np.maximum(np.vecdot(radials, radials), 1e-12)[:, None, None]
    units = across * (np.eye(3) - along) + (radar.range_bin_m**2 if radar.range_bin_m else across) * along
    return Sight(view.values[:, RANGE], radials, units)


def start(filters: Filters, fixes: Fixes, sight: Sight) -> None:
    """Begin at the fixes, with velocities that are unknown but for the size of their radial part."""
    rates = np.tile(_NEW_SPEEDS_MPS[:, None, None] ** 2 * np.eye(3), (len(fixes), 1, 1, 1))
    radial = (fixes["speed_mps"] ** 2 + fixes["speed_variance"] + _NEW_RADIAL_MPS**2)[:, None]
    shrinking = np.where(np.isnan(radial), 0.0, radial - _NEW_SPEEDS_MPS[:_AGILE] ** 2)
    rates[:, :_AGILE] += shrinking[..., None, None] * outer(sight.radials)[:, None]
    rates[:, _AGILE] += NEW_RATE_STD**2 * sight.units
    filters["weights"], filters["means"], filters["covariances"] = _SHARES, 0.0, 0.0
    filters["means"][..., :3] = fixes["position"][:, None]
    filters["covariances"][..., :3, :3] = fixes["covariance"][:, None]
    filters["covariances"][..., 3:, 3:] = rates
    filters["noise"], filters["understated"], filters["has_velocity"] = fixes["covariance"], 1.0, 0.0
    _blend(filters)


def is_gap(step_s: float) -> bool:
    """Return whether a step is one over which nothing is extrapolated."""
    return not EARLIEST_S <= step_s <= LATEST_S


def restart(filters: Filters, fixes: Fixes, sight: Sight) -> None:
    """Stay in place over a gap, with more doubt and no velocity. `fixes` give the last speeds."""
    fixes["position"] = filters["mean"][:, :3]
    fixes["covariance"] = filters["covariance"][:, :3, :3] + GAP_STD**2 * sight.units
    start(filters, fixes, sight)


def predict(filters: Filters, step_s: float, acceleration: float, sight: Sight) -> None:
    """Mix the models, then x ← Fx and P ← FPFᵀ + Q, with the Q of white acceleration.

    The last model may also move by a fix's deviation in any CPI, for time stamps that are equal or too close.
    """
    span = abs(step_s)
    switch = min(max(span / MANOEUVRE_S, _SWITCHES[0]), _SWITCHES[1])
    weights = (1 - switch) * filters["weights"] + switch * _SHARES
    share, apart = (switch * _SHARES / weights)[..., None], filters["mean"][:, None] - filters["means"]
    towards = filters["covariance"][:, None] - filters["covariances"] + (1 - share[..., None]) * outer(apart)
    motion = np.eye(6) + step_s * np.eye(6, k=3)
    covariances = motion @ (filters["covariances"] + share[..., None] * towards) @ motion.T

    densities = np.tile(_ACCELERATIONS[:, None, None] ** 2 * np.eye(3), (len(filters), 1, 1, 1))
    densities[:, _AGILE] += _AGILE_UNITS**2 * sight.units
    spans = acceleration**2 * span * np.array([[step_s**2 / 3, step_s / 2], [step_s / 2, 1.0]])
    covariances += (spans[:, None, :, None] * densities[:, :, None, :, None]).reshape(covariances.shape)
    covariances[:, _AGILE, :3, :3] += filters["noise"] + _LEAST_DOUBT * sight.units
    filters["means"] = (filters["means"] + share * apart) @ motion.T
    filters["weights"], filters["covariances"] = weights, covariances
    _blend(filters)


def doubts(filters: Filters, sight: Sight) -> FloatArray:
    """Return the covariance about each prediction within which to seek its fix, with room for a turn."""
    agile = filters["covariances"][:, _AGILE, :3, :3]
    size = np.linalg.trace(np.linalg.solve(sight.units[:, :2, :2], agile[:, :2, :2])) / 2
    bounded = agile * np.minimum(_MOST_DOUBT / size, 1.0)[:, None, None]
    return np.asarray(filters["covariances"][:, _CAR, :3, :3] + bounded)


def correct(filters: Filters, fixes: Fixes) -> None:
    """Take in a fix each: the Kalman update of every model, whose weight grows with its likelihood."""
    filters["noise"] = noise = fixes["covariance"] * filters["understated"][:, None, None]
    surprise = level_distances(
        fixes["position"] - filters["mean"][:, :3], filters["covariance"][:, :3, :3] + noise
    )
    factor = 0.95 + 0.05 * np.minimum(surprise[0] / 2, 9.0)
    filters["understated"] = np.clip(filters["understated"] * factor, 1.0, 1e4)
    filters["has_velocity"] = np.maximum(filters["has_velocity"], filters["covariance"][:, 0, 3] != 0)
    innovations = fixes["position"][:, None] - filters["means"][..., :3]
    crossed, expected = filters["covariances"][..., :3], filters["covariances"][..., :3, :3] + noise[:, None]
    _update(filters, innovations, crossed, expected, *level_distances(innovations, expected))


def correct_speed(filters: Filters, speeds: FloatArray, variances: FloatArray, sight: Sight) -> None:
    """Take in a rate of range each, but for those that are NaN or that no car could have reached."""
    radials = sight.radials[:, None]
    innovations = speeds[:, None] - np.vecdot(filters["means"][..., 3:], radials)
    crossed = filters["covariances"][..., 3:] @ radials[..., None]
    expected = np.vecdot(crossed[..., 3:, 0], radials) + variances[:, None]
    used = (innovations**2 < _SPEED_GATE_SQ * expected)[:, _CAR, None]
    innovations, expected = np.where(used, innovations, 0.0), np.where(used, expected, 1.0)
    crossed = crossed * used[..., None, None]
    _update(
        filters,
        innovations[..., None],
        crossed,
        expected[..., None, None],
        innovations**2 / expected,
        expected,
    )


def _update(
    filters: Filters,
    innovations: FloatArray,
    crossed: FloatArray,
    expected: FloatArray,
    distances_sq: FloatArray,
    determinants: FloatArray,
) -> None:
    """Apply the gain K = PHᵀS⁻¹, where PHᵀ is `crossed` and S is `expected`."""
    gains = np.linalg.solve(expected, crossed.mT).mT
    filters["means"] += (gains @ innovations[..., None])[..., 0]
    covariances = filters["covariances"] - gains @ crossed.mT
    filters["covariances"] = (covariances + covariances.mT) / 2
    # Student's t with about 15 degrees of freedom: unlike the Gaussian, it never underflows.
    weights = filters["weights"] / (np.sqrt(determinants) * (1 + distances_sq / 15) ** 8)
    filters["weights"] = weights / weights.sum(1, keepdims=True)
    _blend(filters)


def _blend(filters: Filters) -> None:
    weights = filters["weights"][..., None]
    filters["mean"] = mean = (weights * filters["means"]).sum(1)
    spreads = filters["covariances"] + outer(filters["means"] - mean[:, None])
    filters["covariance"] = (weights[..., None] * spreads).sum(1)
