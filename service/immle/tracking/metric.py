"""Tracks in metres, and one CPI's work on them: predict, group, assign, correct, confirm, delete, start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from immle._types import BoolArray, FloatArray, IntArray
from immle.radar import Radar
from immle.results import Target, Track
from immle.settings import Settings
from immle.tracking import kinematics, objects, rules
from immle.tracking.assignment import assign
from immle.tracking.fixes import FIX, PASSED_ON, Fixes, fixes_of, level_distances
from immle.tracking.kinematics import Sight, sight_of
from immle.tracking.positions import DOA, DOD, ELEVATION, RANGE, view_of
from immle.tracking.rules import COASTING, CONFIRMED, TENTATIVE

# These fields are a stored format: add new ones at the end.
TRACK = np.dtype(
    [
        *((name, float) for name in ("id", "status", "hits", "misses", *PASSED_ON)),
        *kinematics.FIELDS,
        ("has_height", float),
        ("scatter", float, (3, 3)),  # of an object's returns
        ("speed_variance", float),  # of its measured speed about the true one
        ("doppler_step_sq", float),
        ("unseen_s", float),  # the time since its last fix, and that fix's half path
        ("last_range_m", float),
        ("travel_m", float),  # the way that its speeds add up to, and its change of range along that way
        ("shown_m", float),
    ]
)
COLUMNS = TRACK.itemsize // 8
Tracks = Any
"""An array of `TRACK` records."""

_LEAP_CELLS = 3.0  # beyond a window's main lobe, a still return is another reflector
_NEAR_SQ = 2.0**2  # in deviations of the prediction, without room for a turn
_LEARNING = 0.1  # the weight of one CPI in a track's scatter and variances
# A track's speeds are used once they add up to this many deviations of range, and its range agrees this well.
_TRAVEL_DEVIATIONS, _AGREEMENT, _REMEMBERED_DEVIATIONS = 4.0, 0.4, 20.0


def advance(
    old: Tracks, targets: Sequence[Target], step_s: float, next_id: int, radar: Radar, settings: Settings
) -> tuple[Tracks, int]:
    """Return the tracks one CPI later, in order of id, and the next unused id."""
    tracks, fixes, size_m = old.copy(), fixes_of(targets, radar), settings.object_size_m
    sight = _predict(tracks, step_s, radar, settings)
    owners = np.full(len(fixes), -1)
    if size_m and len(fixes):
        established = np.flatnonzero(tracks["status"] != TENTATIVE)
        fixes, claims = objects.grouped(fixes, tracks[established], size_m)
        owners = np.append(established, -1)[claims]
    _assign(tracks, fixes, owners, sight, radar)

    tracks["misses"] += 1
    if (paired := owners >= 0).any():
        tracks[owners[paired]] = _corrected(tracks[owners[paired]], fixes[paired], radar)
    if not paired.all():
        born = started(fixes[~paired], radar, any(target.z_m is not None for target in targets))
        tracks = np.concatenate((tracks, born), dtype=TRACK)
    tracks = _surviving(tracks, settings)
    tracks = tracks[~_is_lost_behind(tracks, radar)]
    if size_m:
        tracks = tracks[~objects.duplicates(tracks, size_m)]
    new = np.flatnonzero(tracks["id"] == 0)
    tracks["id"][new] = next_id + np.arange(len(new))
    return tracks, next_id + len(new)


def started(fixes: Fixes, radar: Radar, has_height: bool) -> Tracks:
    """Return a tentative track for each fix, as yet without an id."""
    tracks, sight = np.zeros(len(fixes), TRACK), sight_of(fixes["position"], radar)
    kinematics.start(tracks, fixes, sight)
    for name in *PASSED_ON, "scatter", "speed_variance":
        tracks[name] = fixes[name]
    tracks["hits"], tracks["has_height"] = rules.credit(fixes["doubtful"]), has_height
    tracks["last_range_m"] = sight.ranges
    tracks["doppler_step_sq"] = rules.NEW_DOPPLER_STEP**2
    return tracks


def _predict(tracks: Tracks, step_s: float, radar: Radar, settings: Settings) -> Sight:
    sight = sight_of(tracks["mean"][:, :3], radar)
    if kinematics.is_gap(step_s):
        last = np.zeros(len(tracks), FIX)
        last["speed_mps"], last["speed_variance"] = tracks["speed_mps"], tracks["speed_variance"]
        kinematics.restart(tracks, last, sight)
        tracks["unseen_s"] = np.nan
    else:
        kinematics.predict(tracks, step_s, settings.track_acceleration_dps2, sight)
        tracks["unseen_s"] += step_s
    return sight


def _assign(tracks: Tracks, fixes: Fixes, owners: IntArray, sight: Sight, radar: Radar) -> None:
    """Give the fixes that have no owner to the tracks that have no fix, at the least total cost.

    Confirmed tracks first take those that are near. In a crowd, a track that has lost its own fix would
    otherwise get one by moving a whole chain of others on to their neighbours'.
    """
    leaps = _leaps(tracks, fixes, radar)
    for is_first in True, False:
        is_free = (tracks["status"] == CONFIRMED) | (not is_first)
        is_free[owners[owners >= 0]] = False
        rows = np.flatnonzero(is_free)
        if not (len(rows) and len(columns := np.flatnonzero(owners < 0))):
            continue
        doubts = tracks["covariance"][:, :3, :3] if is_first else kinematics.doubts(tracks, sight)
        costs, distances_sq = _pair_costs(tracks[rows], fixes[columns], doubts[rows], sight.units[rows])
        is_far = distances_sq >= (_NEAR_SQ if is_first else rules.GATE_SQ)
        costs[is_far | leaps[rows][:, columns]] = 2 * rules.UNPAIRED_COST
        chosen = assign(np.hstack((costs, np.full((len(rows), len(rows)), rules.UNPAIRED_COST))))
        owners[columns] = np.append(rows, -1)[chosen[: len(columns)]]


def _leaps(tracks: Tracks, fixes: Fixes, radar: Radar) -> BoolArray:
    """Return which pairs lie far apart in range, though both their speeds say that they stand still."""
    cell_m, unseen_s = radar.range_bin_m or np.inf, tracks["unseen_s"][:, None]
    speeds = np.maximum(abs(tracks["speed_mps"])[:, None], abs(fixes["speed_mps"]))
    stands = (speeds * unseen_s < 0.25 * cell_m) & (tracks["status"] != TENTATIVE)[:, None]
    leaps_m = abs(view_of(fixes["position"], radar).values[:, RANGE] - tracks["last_range_m"][:, None])
    expected_m = abs(view_of(tracks["mean"][:, :3], radar).values[:, RANGE] - tracks["last_range_m"])[:, None]
    return np.asarray(stands & (leaps_m > _LEAP_CELLS * cell_m + 2 * expected_m))


def _pair_costs(
    tracks: Tracks, fixes: Fixes, doubts: FloatArray, units: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return -2 ln(likelihood) and the squared distance in deviations, each [tracks, fixes]."""
    offsets = fixes["position"] - tracks["mean"][:, None, :3]
    allowed = (
        doubts[:, None] + np.maximum(tracks["understated"], 2.0)[:, None, None, None] * fixes["covariance"]
    )
    distances_sq, determinants = level_distances(offsets, allowed)
    distances_sq += offsets[..., 2] ** 2 / allowed[..., 2, 2]
    costs = distances_sq + np.log(determinants / np.linalg.det(units[:, :2, :2])[:, None])
    costs += rules.handicap(tracks["status"], tracks["misses"])[:, None]
    steps = fixes["doppler"] - tracks["doppler"][:, None]
    by_doppler = rules.doppler_cost(steps, tracks["doppler_step_sq"][:, None], tracks["misses"][:, None])
    costs += np.where(np.isnan(by_doppler), 0.0, by_doppler)
    is_known = np.isfinite(costs)
    return np.where(is_known, costs, 2 * rules.UNPAIRED_COST), np.where(is_known, distances_sq, rules.GATE_SQ)


def _corrected(tracks: Tracks, fixes: Fixes, radar: Radar) -> Tracks:
    """Return the tracks after a fix each."""
    sight = sight_of(fixes["position"], radar)
    kinematics.correct(tracks, fixes)
    if np.isfinite(fixes["speed_mps"]).any():
        rates = _signs(tracks, fixes, sight) * fixes["speed_mps"]
        usual = np.fmax(tracks["speed_variance"], fixes["speed_variance"])
        seen = np.fmax(
            np.minimum((fixes["speed_mps"] - tracks["speed_mps"]) ** 2 / 2, 9 * usual),
            fixes["speed_variance"],
        )
        tracks["speed_variance"] = np.where(np.isnan(seen), usual, usual + _LEARNING * (seen - usual))
        kinematics.correct_speed(
            tracks, rates, tracks["speed_variance"], sight_of(tracks["mean"][:, :3], radar)
        )
    usual = rules.usual_doppler_step_sq(fixes["doppler"] - tracks["doppler"], tracks["doppler_step_sq"])
    tracks["doppler_step_sq"] = np.where(np.isnan(usual), tracks["doppler_step_sq"], usual)
    tracks["hits"] += rules.credit(fixes["doubtful"])
    weights = np.clip(1 / tracks["hits"], _LEARNING, 1.0)[:, None, None]
    tracks["scatter"] += weights * (fixes["scatter"] - tracks["scatter"])
    for name in PASSED_ON:
        tracks[name] = fixes[name]
    tracks["unseen_s"], tracks["last_range_m"] = 0.0, sight.ranges
    misses = rules.tentative_misses(tracks["misses"], fixes["doubtful"])
    tracks["misses"] = np.where(tracks["status"] == TENTATIVE, misses, 0)
    return tracks


def _signs(tracks: Tracks, fixes: Fixes, sight: Sight) -> FloatArray:
    """Return the factor from each track's speed to its rate of range: 1, -1, or NaN for neither.

    Front ends differ in the sign, a speed may have wrapped, and a fan has one without going anywhere. So each
    track compares its speeds with its own ranges.
    """
    way = (tracks["speed_mps"] + fixes["speed_mps"]) / 2 * tracks["unseen_s"]
    way = np.where(np.isnan(way), 0.0, way)
    travel = tracks["travel_m"] + abs(way)
    shown = tracks["shown_m"] + np.sign(way) * (sight.ranges - tracks["last_range_m"])
    deviations = np.sqrt(np.vecdot(sight.radials, (tracks["noise"] @ sight.radials[..., None])[..., 0]))
    fading = np.minimum(_REMEMBERED_DEVIATIONS * deviations / np.maximum(travel, 1e-300), 1.0)
    tracks["travel_m"], tracks["shown_m"] = fading * travel, fading * shown
    agrees = (travel > _TRAVEL_DEVIATIONS * deviations) & (abs(abs(shown) - travel) < _AGREEMENT * travel)
    return np.where(agrees, np.sign(shown), np.nan)


def _surviving(tracks: Tracks, settings: Settings) -> Tracks:
    """Set each status, and return the tracks that live on."""
    confirm_cpis, was_tentative = settings.track_confirm_cpis, tracks["status"] == TENTATIVE
    is_tentative = was_tentative & (tracks["hits"] < confirm_cpis)
    tracks["misses"][was_tentative & ~is_tentative] = 0
    tracks["status"] = np.where(is_tentative, TENTATIVE, np.where(tracks["misses"], COASTING, CONFIRMED))
    return tracks[tracks["misses"] <= np.where(is_tentative, confirm_cpis // 3, settings.track_coast_cpis)]


def _is_lost_behind(tracks: Tracks, radar: Radar) -> BoolArray:
    """Return which tracks have coasted behind the receivers, where no estimate can follow."""
    is_lost = tracks["status"] == COASTING
    if is_lost.any():
        is_lost &= abs(view_of(tracks["mean"][:, :3], radar).values[:, DOA]) > np.pi / 2
    return np.asarray(is_lost)


def published(tracks: Tracks, radar: Radar, settings: Settings) -> list[Track]:
    """Return the tracks in the user's terms. Their angles and rates are those of their positions."""
    position, covariance = tracks["mean"][:, :3], tracks["covariance"][:, :3, :3]
    velocity = np.where(tracks["has_velocity"][:, None], tracks["mean"][:, 3:], np.nan)
    view, level = view_of(position, radar), np.where(tracks["has_height"], 0.0, np.nan)
    slopes, deviations = view.slopes[:, :2], np.sqrt(covariance[:, range(2), range(2)])
    unmeasured = [0.0 if radar.monostatic or len(set(side)) > 1 else np.nan for side in (radar.tx, radar.rx)]
    angles = np.clip(np.degrees(view.values[:, :2]), -90, 90) + unmeasured
    rates = np.degrees(np.vecdot(slopes, velocity[:, None])) + unmeasured
    spreads = np.minimum(np.degrees(np.sqrt(np.vecdot(slopes @ covariance, slopes))), 90) + unmeasured
    columns = {
        **{name: tracks[name] for name in ("id", "status", *PASSED_ON)},
        "dod_deg": angles[:, DOD],
        "doa_deg": angles[:, DOA],
        "dod_rate_dps": rates[:, DOD],
        "doa_rate_dps": rates[:, DOA],
        "dod_std_deg": spreads[:, DOD],
        "doa_std_deg": spreads[:, DOA],
        "elevation_deg": np.degrees(view.values[:, ELEVATION]) + level,
        "x_m": position[:, 0],
        "y_m": position[:, 1],
        "z_m": position[:, 2] + level,
        "x_std_m": deviations[:, 0],
        "y_std_m": deviations[:, 1],
        "xy_correlation": np.clip(covariance[:, 0, 1] / deviations.prod(1), -1, 1),
        "vx_mps": velocity[:, 0],
        "vy_mps": velocity[:, 1],
    }
    if settings.object_size_m:
        columns["extent_m"] = objects.extents_m(tracks["scatter"])
    return rules.tracks_of(columns)
