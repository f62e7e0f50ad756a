"""All that stays the same from one CPI of a stream to the next."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter

import numpy as np

from immle import sizes
from immle._types import IntArray
from immle.array.geometry import Geometry
from immle.detection.thresholds import Thresholds, thresholds
from immle.radar import Radar
from immle.settings import Settings

_CACHE_BYTES = 1 << 28
_cached_bytes = 0


@dataclass(frozen=True, slots=True, eq=False, weakref_slot=True)
class Plan:
    """A radar and its settings, with the search and the thresholds that follow from them.

    Attributes:
        stretches: The runs of range cells that share a clutter model.
        ends: The cell after each of those; none if the cells are lone.
        lone: Whether the cells are so few that each must learn from what its own targets leave.
        fold: The pulses in a snapshot of the clutter's joint form.
        remove_static: The setting, where there are pulses enough for it.
    """

    radar: Radar
    settings: Settings
    geometry: Geometry
    thresholds: Thresholds
    stretches: tuple[range, ...]
    ends: IntArray
    lone: bool
    fold: int
    remove_static: bool

    def stretch_of(self, cell: int) -> int:
        """Return the index of a cell's stretch."""
        return bisect_right(self.stretches, cell, key=attrgetter("start")) - 1

    def unexpected(self, dead: tuple[int, ...]) -> tuple[int, ...]:
        """Return the dead channels but for those that the settings leave out."""
        return tuple(channel for channel in dead if channel not in self.settings.exclude_channels)


@lru_cache(maxsize=1024)
def plan_of(
    radar: Radar, settings: Settings, cells: int, pulses: int, counted: bool, dead: tuple[int, ...]
) -> Plan:
    """Return the plan for CPIs of one shape. Targets that are `counted` lie in the field of view."""
    views_deg = settings.field_of_view_deg, settings.elevation_view_deg
    geometry = Geometry(radar, views_deg, pulses, counted, dead)
    stretches, lone = sizes.stretches_of(cells), sizes.is_lone(cells)
    _make_room(geometry.grid.nbytes)
    return Plan(
        radar,
        settings,
        geometry,
        thresholds(geometry, settings.false_alarm_rate),
        stretches,
        np.array([] if lone else [stretch.stop for stretch in stretches], np.int64),
        lone,
        sizes.fold_of(cells, pulses, len(geometry.live)),
        settings.remove_static and pulses > 1,
    )


def _make_room(nbytes: int) -> None:
    """Forget the plans so far if their grids, with one more of this size, take too much memory."""
    global _cached_bytes
    _cached_bytes += nbytes
    if _cached_bytes > _CACHE_BYTES:
        plan_of.cache_clear()
        _cached_bytes = nbytes
