"""The table of tracks of angles, and one CPI's work on it: predict, assign, correct, confirm, delete, start.

NaN stands for a value that is not known.
"""

import math
from typing import Any

import numpy as np

from immle._compile import kernel, subkernel
from immle._types import record
from immle.tracking.assignment import assign
from immle.tracking.motion import MOTION, correct, predict, spread, start
from immle.tracking.rules import (
    COASTING,
    CONFIRMED,
    GATE_SQ,
    NEW_DOPPLER_STEP,
    TENTATIVE,
    UNPAIRED_COST,
    credit,
    doppler_cost,
    handicap,
    tentative_misses,
    usual_doppler_step_sq,
)

CARRIED = "power", "snr_db", "x_m", "y_m", "x_std_m", "y_std_m", "xy_correlation"
"""The fields that a track takes over from its estimate as they are."""

_DOD, _DOA, _BIN = range(3)  # the axes
_AXES, _ANGLES = 3, 2

ESTIMATE = record(
    ("coordinates", np.float64, _AXES),
    ("deviations", np.float64, _ANGLES),
    *((name, np.float64) for name in ("doppler", "range_m", "speed_mps")),
    ("carried", np.float64, len(CARRIED)),
    ("doubtful", np.float64),
)
# These fields are a stored format: add new ones at the end.
TRACK = record(
    *((name, np.float64) for name in ("id", "status")),
    *((name, np.float64, _ANGLES) for name in ("angles_deg", "rates_dps", "deviations_deg")),
    *((name, np.float64) for name in ("doppler", "range_bin", "range_m", "speed_mps")),
    *((name, np.float64) for name in ("hits", "misses", "last_doppler", "doppler_step_sq")),
    ("motions", MOTION, _AXES),
    ("carried", np.float64, len(CARRIED)),
)
COLUMNS = TRACK.itemsize // 8
Records = Any
Record = Any


@kernel
def advance(
    old: Records,
    estimates: Records,
    step_s: float,
    next_id: int,
    monostatic: bool,
    acceleration: float,
    confirm_cpis: int,
    coast_cpis: int,
) -> tuple[Records, int]:
    """Return the tracks one CPI later, in order of id, and the next unused id."""
    count, found = len(old), len(estimates)
    tracks, first_axis = np.zeros(count + found, TRACK), _DOA if monostatic else _DOD
    cost = np.empty((count, found + count))  # In the further columns a track goes without an estimate.
    for i in range(count):
        tracks[i] = old[i]
        for axis in range(_AXES):
            if _is_known(tracks[i].motions[axis].blend.position):
                predict(tracks[i].motions[axis], step_s, acceleration)
        for j in range(found + count):
            cost[i, j] = _pair_cost(tracks[i], estimates[j], first_axis) if j < found else UNPAIRED_COST
        tracks[i].misses += 1

    owners = assign(cost)
    for j in range(found):
        if owners[j] < 0:
            _begin(tracks[count], next_id)
            owners[j], count, next_id = count, count + 1, next_id + 1
        _absorb(tracks[owners[j]], estimates[j], first_axis)

    kept = 0
    for i in range(count):
        if _survives(tracks[i], confirm_cpis, coast_cpis):
            _publish(tracks[i], monostatic)
            tracks[kept] = tracks[i]
            kept += 1
    return tracks[:kept], next_id


@subkernel
def _is_known(value: float) -> bool:
    """Return whether `value` is finite. Fast math can optimise the test in `math.isfinite` away."""
    return abs(value) < math.inf


@subkernel
def _begin(track: Record, number: int) -> None:
    track.id, track.status, track.misses, track.last_doppler = number, TENTATIVE, 1, math.nan
    for axis in range(_AXES):
        track.motions[axis].blend.position = math.nan


@subkernel
def _variance(estimate: Record, axis: int) -> float:
    """Return the variance of an estimate's coordinate: 1 for a range bin, and where none is given."""
    if axis == _BIN or not _is_known(estimate.deviations[axis]):
        return 1.0
    return float(min(max(estimate.deviations[axis] ** 2, 1e-8), 90.0**2))


@subkernel
def _pair_cost(track: Record, estimate: Record, first_axis: int) -> float:
    """Return the cost of giving `estimate` to `track`; outside the gate, more than that of giving it none.

    Doppler is no part of the gate. It only chooses between pairs, and by a bounded amount.
    """
    distance_sq, volume = 0.0, 1.0
    for axis in range(first_axis, _AXES):
        innovation = estimate.coordinates[axis] - track.motions[axis].blend.position
        if _is_known(innovation):
            allowed = spread(track.motions[axis], _variance(estimate, axis))
            distance_sq += innovation**2 / allowed
            volume *= allowed
    if distance_sq > GATE_SQ:
        return 2 * UNPAIRED_COST
    cost = distance_sq + math.log(volume) + handicap(track.status, track.misses)
    step = estimate.doppler - track.last_doppler
    if _is_known(step):
        cost += doppler_cost(step, track.doppler_step_sq, track.misses)
    return cost if _is_known(cost) else 2 * UNPAIRED_COST


@subkernel
def _absorb(track: Record, estimate: Record, first_axis: int) -> None:
    """Correct `track` with its estimate."""
    for axis in range(_AXES):
        motion, coordinate = track.motions[axis], estimate.coordinates[axis]
        if axis < first_axis or not _is_known(coordinate):
            motion.blend.position = math.nan
        elif not _is_known(motion.blend.position):
            start(motion, coordinate, _variance(estimate, axis))
        else:
            correct(motion, coordinate, _variance(estimate, axis))

    if _is_known(estimate.doppler):
        if not _is_known(track.last_doppler):
            track.doppler_step_sq = NEW_DOPPLER_STEP**2
        else:
            step = estimate.doppler - track.last_doppler
            track.doppler_step_sq = usual_doppler_step_sq(step, track.doppler_step_sq)
        track.last_doppler = estimate.doppler
    track.doppler, track.speed_mps = estimate.doppler, estimate.speed_mps
    track.range_bin, track.range_m = estimate.coordinates[_BIN], estimate.range_m
    for index in range(len(CARRIED)):
        track.carried[index] = estimate.carried[index]
    track.hits += credit(estimate.doubtful)
    track.misses = tentative_misses(track.misses, estimate.doubtful) if track.status == TENTATIVE else 0.0


@subkernel
def _survives(track: Record, confirm_cpis: int, coast_cpis: int) -> bool:
    """Set the status, and return whether the track lives on."""
    if track.status == TENTATIVE:
        if track.hits < confirm_cpis:
            return bool(track.misses <= confirm_cpis // 3)
        track.misses = 0
    track.status = COASTING if track.misses else CONFIRMED
    return bool(track.misses <= coast_cpis)


@subkernel
def _publish(track: Record, monostatic: bool) -> None:
    """Fill in the angles, rates and deviations from the filters."""
    for angle in range(_ANGLES):
        motion = track.motions[_DOA if monostatic else angle]
        track.angles_deg[angle] = track.rates_dps[angle] = track.deviations_deg[angle] = math.nan
        if _is_known(motion.blend.position):
            track.angles_deg[angle] = min(max(motion.blend.position, -90.0), 90.0)
            track.deviations_deg[angle] = math.sqrt(motion.blend.variance)
            if motion.has_rate:
                track.rates_dps[angle] = motion.blend.rate
