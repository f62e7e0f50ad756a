"""Which cells hold things that are no points, or so many that they could pass for clutter.

A cell is steady if its static part keeps its pattern across the channels from CPI to CPI, as a room's does;
clutter draws it anew. A first CPI cannot tell, so there it must only not drift within the CPI. A cell is
prominent if it stands far over its neighbours in range, and is steady or one of only a few loud ones.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from immle._compile import kernel, subkernel
from immle._types import BoolArray, ComplexArray, FloatArray, IntArray
from immle.array.dither import white_noise
from immle.array.screening import Screened
from immle.kernels.algebra import energy, overlap, power, scaled, zeros
from immle.kernels.order import ranked

# Clutter from one direction keeps its pattern within `_CHANGE` in under half of all CPIs, and wider clutter
# hardly ever. So a cell needs `_STREAK` such CPIs in a row, and each other one takes `_MISS` of them back.
# It keeps its phase too, within `_CHANGE_IN_PHASE`, once in a hundred; such a CPI counts for `_MISS`.
_CHANGE, _CHANGE_IN_PHASE, _STREAK, _MISS = 0.2, 0.02, 8, 4
_OVER_MOVING = 4.0  # the static energy over that of the other Dopplers, from which on it counts
_OVER_FLOOR = 10.0  # the same over the quiet cells, for CPIs too short to have other Dopplers
_FEW = 1 / 8  # of a stretch's cells: more loud ones than this are clutter
_NEIGHBOURS = 12  # cells to each side, as in a usual CFAR window
_DRIFT_TERMS = 4  # of a polynomial: a cubic, which spans about two Doppler cells to each side
_DRIFT = 0.01  # the part of its energy that a static return may have in a drift


class Statics(NamedTuple):
    """Each cell's mean over the pulses, [cells, channels], and the CPIs in a row in which it has stayed."""

    patterns: ComplexArray
    streaks: IntArray


NO_STATICS = Statics(np.zeros((0, 0), complex), np.zeros(0, np.int64))


def quiet_power(data: ComplexArray, powers: FloatArray) -> float:
    """Return the lower quartile of the usable cells' powers; of their moving part, if they can have one."""
    moving = powers - (abs(data.mean(1)) ** 2).mean(1) if data.shape[1] > 1 else powers
    return float(np.quantile(np.maximum(moving, 1e-14 * powers)[powers > 0], 0.25))


def survey(
    before: Statics, screened: Screened, ends: IntArray, remove_static: bool
) -> tuple[Statics, BoolArray, BoolArray, FloatArray]:
    """Return the statics after one more CPI, which cells are steady, which prominent, and their `_changes`.

    `ends` are those of the stretches. Lone cells have none, and are never prominent.
    """
    data, usable, _, powers = screened
    floor = 0.0 if len(before.streaks) or not len(ends) else quiet_power(data, powers)
    found = _survey(*before, data, usable, powers, ends, floor, remove_static)
    return Statics(*found[:2]), *found[2:]


def without_drift(cells: ComplexArray, turn: int) -> ComplexArray:
    """Return steady cells with noise in the place of their slowest changes, which are their things'."""
    count, pulses, channels = cells.shape
    if not (terms := min(_DRIFT_TERMS, pulses // 2)):
        return cells
    slow = _polynomials(pulses, terms)
    rest = cells - slow @ (slow.T @ cells)
    deviations = np.linalg.norm(rest, axis=1, keepdims=True) / math.sqrt(pulses - terms)
    return rest + slow @ (
        deviations * white_noise(count * terms * channels, turn).reshape(count, terms, channels)
    )


@lru_cache(maxsize=64)
def _polynomials(pulses: int, terms: int) -> FloatArray:
    return np.linalg.qr(np.vander(np.linspace(-1, 1, pulses), terms))[0]


@kernel
def _survey(
    last_patterns: ComplexArray,
    last_streaks: IntArray,
    data: ComplexArray,
    usable: BoolArray,
    powers: FloatArray,
    ends: IntArray,
    floor: float,
    remove_static: bool,
) -> tuple[ComplexArray, IntArray, BoolArray, BoolArray, FloatArray]:
    """Do the work of `survey`. `floor` is the power of a quiet cell, for a first CPI."""
    (cells, pulses, channels), first = data.shape, not len(last_streaks)
    patterns, streaks, steady = zeros(cells, channels), np.zeros(cells, np.int64), np.zeros(cells, np.bool_)
    moving, whole = np.zeros(cells), np.zeros(cells)
    for cell in range(cells):
        last, pattern = last_patterns[cell : cell + 1], patterns[cell : cell + 1]
        credit, moving[cell] = _follow_static(data[cell], usable, last, floor, pattern)
        whole[cell] = moving[cell] + (0.0 if remove_static else energy(pattern))
        streak = (_STREAK + 1) * (credit > 0) if first else last_streaks[cell] + credit
        streaks[cell] = 0 if remove_static else min(max(streak, 0), 2 * _STREAK)
        steady[cell] = streaks[cell] >= _STREAK
    prominent, start = np.zeros(cells, np.bool_), 0
    for end in ends:
        is_clutter = _are_many_loud((moving if pulses > 1 else powers)[start:end], steady[start:end])
        for cell in range(start, end):
            if steady[cell] or not is_clutter:
                prominent[cell] = _stands_over_neighbours(whole, cell) or _stands_over_neighbours(
                    moving, cell
                )
        start = end
    changes = np.zeros(cells) if first or not len(ends) else _changes(last_patterns, patterns, moving, usable)
    return patterns, streaks, steady, prominent, changes


@subkernel
def _are_many_loud(energies: FloatArray, steady: BoolArray) -> bool:
    floor, loud = _OVER_FLOOR * ranked(energies, len(energies) // 2), 0
    for cell in range(len(energies)):
        loud += energies[cell] > floor and not steady[cell]
    return loud > _FEW * len(energies)


@subkernel
def _changes(before: ComplexArray, now: ComplexArray, moving: FloatArray, usable: BoolArray) -> FloatArray:
    """Return the part of each static pattern that is new since the last CPI, in amplitude or in phase.

    That is beyond what the noise in it could have made, which only several pulses show.
    """
    changes, others = np.zeros(len(now)), -1
    for is_usable in usable:
        others += is_usable
    for cell in range(len(now) if others else 0):
        step, static = -_OVER_FLOOR * moving[cell] / others, 1e-300
        for c in range(now.shape[1]):
            step, static = step + power(now[cell, c] - before[cell, c]), static + power(now[cell, c])
        changes[cell] = max(step, 0.0) / static
    return changes


@subkernel
def _follow_static(
    cell: ComplexArray, usable: BoolArray, last: ComplexArray, floor: float, pattern: ComplexArray
) -> tuple[int, float]:
    """Write a cell's static `pattern`; return what that adds to its streak, and the energy of the rest."""
    (pulses, channels), count, middle, spread = cell.shape, 0.0, 0.0, 0.0
    for pulse in range(pulses):
        count, middle = count + usable[pulse], middle + usable[pulse] * pulse
    drift = zeros(1, channels)
    for pulse in range(pulses):
        spread += usable[pulse] * (pulse - middle / count) ** 2
        for c in range(channels if usable[pulse] else 0):
            pattern[0, c] += scaled(cell[pulse, c], 1.0 / count)
            if not len(last):
                drift[0, c] += scaled(cell[pulse, c], pulse - middle / count)
    static = energy(pattern)
    rest = max(energy(cell) / count - static, 0.0) if count > 1.0 else 0.0
    moving = rest / max(count - 1.0, 1.0)
    if len(last):
        both, common = static + energy(last), 2.0 * overlap(last, pattern)
        if not (both - abs(common) < _CHANGE * static + 3.0 * moving and static > _OVER_MOVING * moving):
            return -_MISS, rest
        return _MISS if both - common.real < _CHANGE_IN_PHASE * static else 1, rest
    if count < 3.0:
        return int(static > _OVER_FLOOR * floor * channels / count), rest
    is_still = energy(drift) / (spread * count) < max(_DRIFT * static, 2.0 * moving)
    return int(is_still and static > _OVER_MOVING * moving), rest


@subkernel
def _stands_over_neighbours(energies: FloatArray, cell: int) -> bool:
    """Return whether a cell has `_OVER_FLOOR` times the energy of most cells around it."""
    balance = 0
    for other in range(max(cell - _NEIGHBOURS, 0), min(cell + _NEIGHBOURS + 1, len(energies))):
        balance += 1 if energies[cell] > _OVER_FLOOR * energies[other] else -1
    return balance > 0
