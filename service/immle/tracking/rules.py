"""What tracks of angles and tracks in metres have in common: their statuses and the costs of a pair.

The functions take numbers in compiled code, and arrays in Python.
"""

import math
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from operator import itemgetter
from typing import Any, Literal

import numpy as np

from immle._compile import subkernel
from immle._types import FloatArray
from immle.results import Track

STATUSES: tuple[Literal["tentative", "confirmed", "coasting"], ...] = "tentative", "confirmed", "coasting"
TENTATIVE, CONFIRMED, COASTING = range(3)

# The gate, in squared deviations. It is wide, since a lost track costs more than a stray estimate does.
GATE_SQ = 6.0**2

# Costs are -2 ln(likelihood). Of two tracks on one target the established one must win, so the other ends.
_TENTATIVE_COST, _COST_PER_MISS, UNPAIRED_COST = 20.0, 2.0, 100.0
_DOPPLER_JUMPS = 0.02  # the share of CPIs in which a target's Doppler is taken to jump anywhere
NEW_DOPPLER_STEP, _LEAST_DOPPLER_STEP = 0.02, 0.003
_DOUBTFUL_HIT = 0.35  # so nine confirm a track by default; most bursts of IPIX sea clutter are shorter

_FIELDS = [field.name for field in fields(Track)]
_RANGE_BIN = _FIELDS[2:].index("range_bin")


@subkernel
def handicap(status: Any, misses: Any) -> Any:
    """Return what a track pays for any estimate."""
    return _COST_PER_MISS * np.minimum(misses, 8.0) + _TENTATIVE_COST * (status == TENTATIVE)


@subkernel
def doppler_cost(step: Any, usual_sq: Any, misses: Any) -> Any:
    """Return the bounded cost of a change of Doppler, taken the short way round the circle."""
    allowed = _LEAST_DOPPLER_STEP**2 + usual_sq * (1 + misses)
    line = np.exp(-((step - np.rint(step)) ** 2) / (2 * allowed)) / np.sqrt(2 * math.pi * allowed)
    return -2 * np.log(_DOPPLER_JUMPS + (1 - _DOPPLER_JUMPS) * line)


@subkernel
def usual_doppler_step_sq(step: Any, usual_sq: Any) -> Any:
    """Return a track's usual squared change of Doppler after one more, of which a jump counts in part."""
    step_sq = np.minimum((step - np.rint(step)) ** 2, 9 * (usual_sq + _LEAST_DOPPLER_STEP**2))
    return usual_sq + 0.1 * (step_sq - usual_sq)


@subkernel
def credit(doubtful: Any) -> Any:
    """Return the hits that an estimate counts for."""
    return 1.0 - (1.0 - _DOUBTFUL_HIT) * doubtful


@subkernel
def tentative_misses(misses: Any, doubtful: Any) -> Any:
    """Return a tentative track's misses after an estimate, where this CPI had been counted as one.

    They add up. But a doubtful target has longer to wait, so each of its estimates makes up for part of one.
    """
    return np.maximum(misses - 1.0 - _DOUBTFUL_HIT * doubtful, 0.0)


def tracks_of(columns: dict[str, FloatArray]) -> list[Track]:
    """Return tracks of some of their fields as numbers, with NaN for those that are not known."""
    tracks, ordered = [], _ordering(tuple(columns))
    for row in np.array([*columns.values()]).T.tolist():
        number, status, *values = ordered([value if value == value else None for value in row] + [None])
        if values[_RANGE_BIN] is not None:
            values[_RANGE_BIN] = int(values[_RANGE_BIN])
        tracks.append(Track(int(number), STATUSES[int(status)], *values))
    return tracks


@cache
def _ordering(names: tuple[str, ...]) -> Callable[[list[Any]], Any]:
    """Return what puts the values of `names` in a track's order, with one further value for all others."""
    return itemgetter(*(names.index(name) if name in names else -1 for name in _FIELDS))
