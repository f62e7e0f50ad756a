"""Tracks of angles and range cells, for targets without a position: to the table's columns and back.

A planar array has one azimuth, so its elevation takes the place of the DOD.
"""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from immle._types import FloatArray, records_of, table_of
from immle.radar import Radar
from immle.results import Target, Track
from immle.settings import Settings
from immle.tracking import rules, table
from immle.tracking.table import CARRIED, COLUMNS, ESTIMATE, TRACK

_CARRIED = attrgetter("doppler", "range_m", "speed_mps", *CARRIED, "doubtful")
# The names in a `Track` of the first numbers in a `TRACK`.
_PUBLISHED = (
    *("id", "status"),
    *("dod_deg", "doa_deg", "dod_rate_dps", "doa_rate_dps", "dod_std_deg", "doa_std_deg"),
    *("doppler", "range_bin", "range_m", "speed_mps"),
)


def widened(rows: FloatArray) -> FloatArray:
    """Return a table of release 0.1.0 with the columns that it lacks, and any other as it is."""
    if rows.ndim != 2 or rows.shape[1] != COLUMNS - len(CARRIED):
        return rows
    return np.pad(rows, ((0, 0), (0, len(CARRIED))), constant_values=np.nan)


def advance(
    rows: FloatArray, targets: Sequence[Target], step_s: float, next_id: int, radar: Radar, settings: Settings
) -> tuple[FloatArray, int]:
    """Return the table one CPI later, and the next unused id."""
    is_planar = radar.is_planar
    estimates = [(*_coordinates(target, is_planar), *_CARRIED(target)) for target in targets]
    tracks, next_id = table.advance(
        records_of(rows, TRACK),
        records_of(np.array(estimates, float), ESTIMATE),  # None becomes NaN
        step_s,
        next_id,
        bool(radar.monostatic and not is_planar),
        float(settings.track_acceleration_dps2),
        settings.track_confirm_cpis,
        settings.track_coast_cpis,
    )
    return table_of(tracks), next_id


def _coordinates(t: Target, is_planar: bool) -> tuple[float | None, ...]:
    if not is_planar:
        return t.dod_deg, t.doa_deg, t.range_bin, t.dod_std_deg, t.doa_std_deg
    azimuth, deviation = (t.dod_deg, t.dod_std_deg) if t.doa_deg is None else (t.doa_deg, t.doa_std_deg)
    return t.elevation_deg, azimuth, t.range_bin, t.elevation_std_deg, deviation


def published(rows: FloatArray, radar: Radar) -> list[Track]:
    """Return the tracks in the user's terms."""
    if not len(rows):
        return []
    columns = dict(zip(_PUBLISHED, rows.T, strict=False))
    columns |= zip(CARRIED, rows.T[-len(CARRIED) :], strict=True)
    return rules.tracks_of(_with_elevation(columns, radar) if radar.is_planar else columns)


def _with_elevation(columns: dict[str, FloatArray], radar: Radar) -> dict[str, FloatArray]:
    angles = {"elevation_deg": columns["dod_deg"]}
    for side, elements in ("dod", radar.tx), ("doa", radar.rx):
        unmeasured = 0.0 if radar.monostatic or len(elements) > 1 else np.nan
        for name in "deg", "rate_dps", "std_deg":
            angles[f"{side}_{name}"] = columns[f"doa_{name}"] + unmeasured
    return columns | angles
