"""Objects: returns that are near each other and move together give one fix."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from immle._types import BoolArray, FloatArray, IntArray
from immle.tracking.fixes import FIX, PASSED_ON, Fixes, level_distances, outer

# Limbs and wheels move at up to twice the speed of their body, and swing while it stands.
_SWING_MPS = 0.5
_STILL_MPS = 0.05  # a return this slow is no part of a new object that moves
_ERROR_REACH = 2.0  # the deviations by which two returns may seem farther apart than they are
_SAME_VELOCITY_SQ = 3.0**2  # χ² of two degrees of freedom, at a chance of 0.01


def grouped(fixes: Fixes, tracks: Any, size_m: float) -> tuple[Fixes, IntArray]:
    """Return one fix for each object, and the index of the established track that it is of, or -1.

    Tracks claim the returns around them first, so objects that pass each other stay apart. Other returns are
    joined to those that they are linked to.
    """
    offsets = fixes["position"][:, None] - fixes["position"]
    near = _within(offsets, fixes["covariance"][:, None] + fixes["covariance"], size_m)
    linked = near & _move_together(fixes["speed_mps"][:, None], fixes["speed_mps"])
    groups, owners = connected_components(linked)[1], _claims(fixes, tracks, size_m, near)
    gaps = np.where((groups[:, None] == groups) & (owners >= 0), np.linalg.norm(offsets, axis=-1), np.inf)
    owners = np.where(np.isfinite(gaps.min(1)), owners[gaps.argmin(1)], -1)
    labels, members = np.unique(np.where(owners < 0, -1 - groups, owners), return_inverse=True)
    extents = np.append(tracks["scatter"], np.zeros((1, 3, 3)), 0)[owners] + _least_extent(size_m)
    return _fused(fixes, members, extents), np.maximum(labels, -1)


def duplicates(tracks: Any, size_m: float) -> BoolArray:
    """Return which tracks are near an older one and have its velocity."""
    apart = tracks["mean"][:, None] - tracks["mean"]
    doubts = tracks["covariance"][:, None, 3:, 3:] + tracks["covariance"][:, 3:, 3:]
    alike = level_distances(apart[..., 3:], doubts + (_SWING_MPS / 2) ** 2 * np.eye(3))[0] < _SAME_VELOCITY_SQ
    together = _move_together(tracks["speed_mps"][:, None], tracks["speed_mps"])
    return np.tril((np.hypot(apart[..., 0], apart[..., 1]) < size_m) & alike & together, -1).any(1)


def extents_m(scatters: FloatArray) -> FloatArray:
    """Return the length of the even rod that has each scatter along its longest level axis."""
    return np.sqrt(12 * np.maximum(np.linalg.eigvalsh(scatters[:, :2, :2])[:, -1], 0.0))


def _least_extent(size_m: float) -> FloatArray:
    return (size_m / 6) ** 2 * np.eye(3)


def _within(offsets: FloatArray, errors: FloatArray, size_m: float) -> BoolArray:
    """Return whether each offset may be no longer than `size_m`."""
    return level_distances(offsets, size_m**2 * np.eye(3) + _ERROR_REACH**2 * errors)[0] < 1


def _move_together(some: FloatArray, others: FloatArray) -> BoolArray:
    """Return whether two speeds may be of one thing; they may if either is not known."""
    slower, faster = np.minimum(abs(some), abs(others)), np.maximum(abs(some), abs(others))
    return ~((abs(some - others) > _SWING_MPS + faster) | ((slower < _STILL_MPS) & (faster > _SWING_MPS)))


def _claims(fixes: Fixes, tracks: Any, size_m: float, near: BoolArray) -> IntArray:
    """Return the likeliest track of each return, or -1. A track keeps only the patch of its likeliest."""
    if not len(tracks):
        return np.full(len(fixes), -1)
    offsets = fixes["position"][:, None] - tracks["mean"][:, :3]
    errors = fixes["covariance"][:, None] + tracks["covariance"][:, :3, :3]
    distances_sq, determinants = level_distances(offsets, errors + tracks["scatter"] + _least_extent(size_m))
    apart, spread = fixes["speed_mps"][:, None] - tracks["speed_mps"], tracks["speed_variance"]
    by_speed = 4 * np.log1p(apart**2 / (3 * spread)) + np.log(spread)  # Student's t, 3 degrees of freedom
    costs = distances_sq + np.log(determinants) + np.where(np.isnan(by_speed), 0.0, by_speed)
    too_fast = abs(apart) > 2 * (_SWING_MPS + abs(tracks["speed_mps"])) + 3 * np.sqrt(spread)
    costs[too_fast | ~_within(offsets, errors, size_m)] = np.inf
    owners = np.where(np.isfinite(costs.min(1)), costs.argmin(1), -1)
    patches = connected_components(near & (owners[:, None] == owners))[1]
    likeliest = np.where(owners[:, None] == np.arange(len(tracks)), costs, np.inf).argmin(0)
    return np.where(patches == patches[likeliest[owners]], owners, -1)


def _fused(fixes: Fixes, members: IntArray, extents: FloatArray) -> Fixes:
    """Return each object's centre, where a return is off by its own error and by the object's extent."""
    belongs = (np.arange(members.max() + 1)[:, None] == members).astype(float)
    fused, weights = np.zeros(len(belongs), FIX), np.linalg.inv(fixes["covariance"] + extents)
    fused["covariance"] = np.linalg.inv(np.tensordot(belongs, weights, 1))
    pulls = np.tensordot(belongs, weights @ fixes["position"][..., None], 1)
    fused["position"] = (fused["covariance"] @ pulls)[..., 0]

    shares, counts = belongs / np.linalg.trace(fixes["covariance"] + extents), belongs.sum(1)[:, None, None]
    shares /= shares.sum(1, keepdims=True)
    spread = np.tensordot(shares, outer(fixes["position"] - fused["position"][members]), 1)
    values, axes = np.linalg.eigh(spread - (1 - 1 / counts) * np.tensordot(shares, fixes["covariance"], 1))
    fused["scatter"] = axes * np.maximum(values, 0.0)[:, None] @ axes.mT

    strongest = np.where(belongs, fixes["power"], -1.0).argmax(1)
    for name in *PASSED_ON, "doubtful":
        fused[name] = fixes[name][strongest]
    fused["power"], has_speed = belongs @ fixes["power"], np.isfinite(fixes["speed_mps"])
    powers, speeds = belongs[:, has_speed] * fixes["power"][has_speed], fixes["speed_mps"][has_speed]
    with np.errstate(invalid="ignore"):
        powers /= np.where(powers.any(1), powers.sum(1), np.nan)[:, None]
    fused["speed_mps"] = np.where(belongs @ has_speed, powers @ speeds, np.nan)
    deviations_sq = (speeds - fused["speed_mps"][:, None]) ** 2 + fixes["speed_variance"][has_speed]
    fused["speed_variance"] = np.where(belongs @ has_speed, (powers * deviations_sq).sum(1), np.nan)
    return fused
