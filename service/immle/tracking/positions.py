"""Positions in metres: what the radar measures of a point, and the point that explains a target."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from immle._types import FloatArray
from immle.radar import Radar
from immle.results import Target

DOD, DOA, ELEVATION, RANGE = range(4)

_STEPS = 4  # of Gauss-Newton, where there is more than the position needs
_DISAGREEMENT = 10.8  # χ² of one degree of freedom, at a chance of 0.001
_SURVEY_DEG = 2.0  # how far DOD and DOA may differ through the arrays' mounting alone
_NEAREST_M = 1e-3  # a point is never quite at a site, where it would have no direction


class View(NamedTuple):
    """Points as the radar measures them: DOD, DOA and elevation in radians, and half the path in metres.

    Attributes:
        values: [points, 4].
        slopes: [points, 4, 3], their derivatives in x, y and z.
        distances: To the nearer site.
    """

    values: FloatArray
    slopes: FloatArray
    distances: FloatArray


def view_of(points: FloatArray, radar: Radar) -> View:
    """Return what the radar measures of [points, 3]. Elevation is that at the array which has elements."""
    sites = np.array(radar.sites)
    x, y, z = points[:, :1] - sites[:, 0], points[:, 1:2] - sites[:, 1], points[:, 2:].repeat(2, 1)
    ground = np.maximum(np.hypot(x, y), _NEAREST_M)
    slant, side = np.hypot(ground, z), DOA if len(radar.rx) > 1 else DOD
    values, slopes = np.empty((len(points), 4)), np.zeros((len(points), 4, 3))
    values[:, :2] = wrapped(np.arctan2(x, y) - np.radians(sites[:, 2]))
    values[:, ELEVATION], values[:, RANGE] = np.arctan2(z, ground)[:, side], slant.mean(1)
    slopes[:, :2, 0], slopes[:, :2, 1] = y / ground**2, -x / ground**2
    slopes[:, ELEVATION] = (np.array([-x * z / ground, -y * z / ground, ground]) / slant**2)[..., side].T
    slopes[:, RANGE] = (np.array([x, y, z]) / slant).mean(2).T
    return View(values, slopes, slant.min(1))


def wrapped(radians: FloatArray) -> FloatArray:
    """Return angles within ±π."""
    return (radians + np.pi) % (2 * np.pi) - np.pi


def has_two_azimuths(radar: Radar) -> bool:
    """Return whether DOD and DOA are measured apart."""
    return not radar.monostatic and len(set(radar.tx)) > 1 and len(set(radar.rx)) > 1


def is_unsurveyed(radar: Radar) -> bool:
    """Return whether the radar is bistatic and says nothing of its sites, so that they may be anywhere."""
    return has_two_azimuths(radar) and radar.tx_site is None and radar.rx_site is None


def located(
    targets: Sequence[Target], radar: Radar, correlations: Sequence[float] = ()
) -> tuple[Target, ...]:
    """Return the targets, each with its position if that can be known.

    It is the weighted least-squares fit to the angles and the range, with the covariance (HᵀR⁻¹H)⁻¹.
    `correlations` are those of the errors of each target's two angles.
    """
    (tx_x, tx_y, _), (rx_x, rx_y, _) = radar.sites
    if not targets or (targets[0].range_m is None and (tx_x, tx_y) == (rx_x, rx_y)):
        return tuple(targets)
    measured, deviations = _measurements(targets, radar)
    with np.errstate(all="ignore"):
        points = _first_points(measured, radar)
    if is_unsurveyed(radar):
        allowed = (deviations[:, :2] ** 2).sum(1) + math.radians(_SURVEY_DEG) ** 2
        points[(measured[:, DOD] - measured[:, DOA]) ** 2 > _DISAGREEMENT * allowed] = np.nan
    known, found = np.flatnonzero(np.isfinite(points).all(1)).tolist(), list(targets)
    if known:
        whitener = _whitener(deviations, np.resize(correlations, len(targets)))
        points, covariances = _fitted(points[known], measured[known], whitener[known], radar)
        for index, point, covariance in zip(known, points.tolist(), covariances.tolist(), strict=True):
            found[index] = _placed(targets[index], point, covariance)
    return tuple(found)


def _measurements(targets: Sequence[Target], radar: Radar) -> tuple[FloatArray, FloatArray]:
    """Return the values of a `View` and their deviations, with NaN for those that are not measured."""
    rows = [
        (
            (t.dod_deg, t.doa_deg, t.elevation_deg, t.range_m),
            (t.dod_std_deg, t.doa_std_deg, t.elevation_std_deg, t.range_std_m),
        )
        for t in targets
    ]
    table = np.array(rows, float)
    table[..., :RANGE] *= np.pi / 180
    if radar.monostatic:
        table[..., DOD] = np.nan
    return table[:, 0], np.maximum(table[:, 1], 1e-7)


def _first_points(measured: FloatArray, radar: Radar) -> FloatArray:
    """Return where a ray meets the ellipsoid of the range, or else the other ray; NaN where it does not."""
    sites, level = np.array(radar.sites), np.nan_to_num(measured[:, ELEVATION, None])
    bearings = measured[:, :2] + np.radians(sites[:, 2])
    rays = np.stack(
        (np.cos(level) * np.sin(bearings), np.cos(level) * np.cos(bearings), np.sin(level).repeat(2, 1)), -1
    )
    own = DOD if np.isnan(measured[:, DOA]).all() else DOA
    origin, ray, other = np.append(sites[own, :2], 0), rays[:, own], rays[:, 1 - own]
    baseline = np.append(sites[1 - own, :2], 0) - origin
    path, length = np.maximum(2 * measured[:, RANGE], 2 * _NEAREST_M), np.linalg.norm(baseline)
    to_ellipsoid = np.where(path > length, (path**2 - length**2) / (2 * (path - ray @ baseline)), np.nan)
    crossing = _level_cross(ray, other)
    to_ray, along_other = _level_cross(baseline, other) / crossing, _level_cross(baseline, ray) / crossing
    to_ray[~((to_ray > 0) & (along_other > 0) & (abs(crossing) > 1e-9))] = np.nan
    return np.asarray(origin + ray * np.where(np.isnan(to_ellipsoid), to_ray, to_ellipsoid)[:, None])


def _level_cross(some: FloatArray, others: FloatArray) -> FloatArray:
    return some[..., 0] * others[..., 1] - some[..., 1] * others[..., 0]


def _whitener(deviations: FloatArray, correlations: FloatArray) -> FloatArray:
    """Return R^-½, [targets, 4, 4], with zeros for what is not measured."""
    is_angle = np.isfinite(deviations[:, :RANGE])
    paired = is_angle[:, :, None] & is_angle[:, None] & ~np.eye(RANGE, dtype=bool)
    correlation = np.tile(np.eye(4), (len(deviations), 1, 1))
    correlation[:, :RANGE, :RANGE] += paired * np.clip(correlations, -0.99, 0.99)[:, None, None]
    return np.asarray(np.linalg.inv(np.linalg.cholesky(correlation)) * np.nan_to_num(1 / deviations)[:, None])


def _fitted(
    points: FloatArray, measured: FloatArray, whitener: FloatArray, radar: Radar
) -> tuple[FloatArray, FloatArray]:
    """Return the points and their covariances, which widen where angles and range disagree."""
    free = 3 if np.isfinite(measured[:, ELEVATION]).any() else 2
    steps = _STEPS if np.isfinite(measured).sum(1).max() > free else 0
    for step in range(steps + 1):
        view = view_of(points, radar)
        errors = np.nan_to_num(measured - view.values)
        errors[:, :RANGE] = wrapped(errors[:, :RANGE])
        misfit = whitener @ errors[..., None]
        left, gains, axes = np.linalg.svd(whitener @ view.slopes[..., :free], full_matrices=False)
        spreads = axes.mT / np.maximum(gains, 1e-12)[:, None]
        if step < steps:
            move = (spreads @ left.mT @ misfit)[..., 0]
            longest = np.maximum(2 * np.linalg.norm(move, axis=1) / view.distances, 1.0)
            points[:, :free] += move / longest[:, None]
    covariances = spreads @ spreads.mT * np.maximum((misfit.mT @ misfit) / _DISAGREEMENT, 1.0)
    widest = np.linalg.trace(covariances)  # an arc of this variance bends out of its ellipse
    bend = np.minimum(0.5 * (widest / view.distances) ** 2, widest)
    return points, covariances + bend[:, None, None] * np.eye(free)


def _placed(target: Target, point: list[float], covariance: list[list[float]]) -> Target:
    x_std, y_std, *z_std = (math.sqrt(row[axis]) for axis, row in enumerate(covariance))
    return replace(
        target,
        x_m=point[0],
        y_m=point[1],
        z_m=point[2] if z_std else None,
        x_std_m=x_std,
        y_std_m=y_std,
        z_std_m=z_std[0] if z_std else None,
        xy_correlation=min(max(covariance[0][1] / (x_std * y_std), -1.0), 1.0),
    )
