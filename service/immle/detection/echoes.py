"""Echoes that cells may hold too weakly to be fitted.

Pooled over many cells or CPIs they would be learnt as clutter, which would then hide their target.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from immle._compile import kernel, subkernel
from immle._types import BoolArray, ComplexArray, FloatArray, IntArray, record
from immle.array.geometry import Geometry, Manifold
from immle.detection.cells import Cells
from immle.detection.verdict import Verdict
from immle.fit.problem import DOPPLER, Targets
from immle.fit.signal import echo_likeness, steering_at
from immle.kernels.reference import by_reference

LINE = record(("place", np.float64, 3), ("cpis", np.float64))
Lines = Any
"""Doppler lines, each with the CPIs for which it is still to be remembered."""

NO_LINES: Lines = np.zeros(0, LINE)

_MOST = 4  # echoes taken out of each training cell; each puts noise in the place of one of its dimensions
_STRONG = 300.0  # the gain from which a target's range sidelobes may stand over the noise
ON_GRID = 0.3  # the squared correlation of an echo with its highest point of the grid, in noise
_LONGEST = 32  # CPIs for which a line is remembered once it is missed
_NONE = np.zeros((0, 0, 0), complex)


def of_strongest(verdict: Verdict, data: ComplexArray, geometry: Geometry) -> ComplexArray:
    """Return the echoes of a cube's strongest things, whose range sidelobes may reach every cell."""
    targets, pulses = verdict.targets, data.shape[1]
    strong = np.flatnonzero(
        verdict.is_thing & verdict.distinct & targets["is_line"] & (targets["gain"] > _STRONG)
    )
    if not len(strong):
        return _NONE
    strong = strong[np.argsort(-targets["power"][strong])]
    places = targets["place"][strong]
    is_first = _first_near(places, places, geometry.manifold.resolutions) == np.arange(len(places))
    strong = strong[is_first][: min(_MOST, data[0].size // 4)]
    lines = np.exp(2j * np.pi * targets["place"][strong, DOPPLER, None] * np.arange(pulses))
    tapered = lines.conj() * _hann(pulses)
    echoes = lines[..., None] * (
        tapered[:, None] @ data[targets["cell"][strong]]
    )  # with the array's own error
    return echoes / np.linalg.norm(echoes, axis=(1, 2), keepdims=True)


@lru_cache(maxsize=64)
def _hann(pulses: int) -> FloatArray:
    return np.hanning(pulses + 2)[1:-1]


@kernel
def in_skirts(cells: Cells, things: FloatArray, array: Manifold) -> BoolArray:
    """Return which cells' searches peak at the place of a thing, as its response along range does."""
    manifold, places = by_reference(array), np.empty((len(cells) + len(things), 3))
    for row in range(len(places)):
        for p in range(3):
            places[row, p] = cells[row].place[p] if row < len(cells) else things[row - len(cells), p]
    steering, found = steering_at(manifold, places), np.zeros(len(cells), np.bool_)
    for cell in range(len(cells)):
        for thing in range(len(cells), len(places)):
            found[cell] = found[cell] or echo_likeness(places, steering, cell, thing, manifold) > ON_GRID
    return found


def of_missed(places: FloatArray, verdict: Verdict, geometry: Geometry) -> ComplexArray:
    """Return the echoes of the lines at those places that a lone cell's fit does not have."""
    if len(places):
        places = places[~near(places, verdict.targets["place"], geometry)]
    if not len(places):
        return _NONE
    waves = np.exp(2j * np.pi * np.outer(places[:, DOPPLER], np.arange(geometry.pulses)))
    return waves[..., None] * geometry.steering(places)[:, None]


@subkernel
def lingering(lines: Lines, targets: Targets, is_thing: BoolArray, resolutions: FloatArray) -> Lines:
    """Return the lines one CPI later. One is remembered for twice as many CPIs as it has been held."""
    kept, count, missed = np.zeros(len(lines) + len(targets), LINE), 0, np.ones(len(lines), np.bool_)
    for j in range(len(targets)):
        if targets[j].is_line and (is_thing[j] or (targets[j].held and targets[j].gain > _STRONG)):
            cpis = 0.0
            for row in range(len(lines)):
                if _is_near(lines[row].place, targets[j].place, resolutions):
                    missed[row], cpis = False, max(cpis, lines[row].cpis)
            for p in range(3):
                kept[count].place[p] = targets[j].place[p]
            kept[count].cpis, count = min(cpis + 2, _LONGEST), count + 1
    for row in range(len(lines)):
        if missed[row] and lines[row].cpis > 1:
            kept[count] = lines[row]
            kept[count].cpis, count = lines[row].cpis - 1, count + 1
    return kept[:count]


def with_lines(lines: Lines, places: FloatArray, cpis: float) -> Lines:
    """Return the lines with more, but no more than there may be."""
    more = np.zeros(len(places), LINE)
    more["place"], more["cpis"] = places, cpis
    return shortened(np.concatenate((lines, more), dtype=LINE))


def shortened(lines: Lines) -> Lines:
    """Return as many of the lines as there may be: those that are to be remembered longest."""
    return lines if len(lines) <= 2 * _MOST else lines[np.argsort(-lines["cpis"])[: 2 * _MOST]]


def near(some: FloatArray, others: FloatArray, geometry: Geometry) -> BoolArray:
    """Return whether each of some places agrees with any of the others to half a resolution cell."""
    return _first_near(some.copy(), others.copy(), geometry.manifold.resolutions) >= 0


@kernel
def _first_near(some: FloatArray, others: FloatArray, resolutions: FloatArray) -> IntArray:
    """Return the index of the first of the others that is near each of some places, or -1."""
    indices = np.full(len(some), -1)
    for i in range(len(some)):
        for j in range(len(others)):
            if indices[i] < 0 and _is_near(some[i], others[j], resolutions):
                indices[i] = j
    return indices


@subkernel
def _is_near(place: FloatArray, other: FloatArray, resolutions: FloatArray) -> bool:
    for p in range(3):
        apart = place[p] - other[p]
        if not abs(apart - np.rint(apart) * (p == DOPPLER)) < 0.5 * resolutions[p]:
            return False
    return True
