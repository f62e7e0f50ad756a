"""Undo what the front end did to the samples, and find those that cannot be used."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from immle._compile import kernel, subkernel
from immle._types import BoolArray, ComplexArray, FloatArray
from immle.kernels.algebra import power
from immle.kernels.order import ranked
from immle.radar import Radar

_DEAD = 1e-4  # a channel 40 dB under the typical one is dead
_INTERFERENCE = 1e3  # a pulse 30 dB over the median one is not worth its weight in any clutter
_FAINTEST, _LOUDEST = 1e-100, 1e100  # powers whose squares a float still holds


class Screened(NamedTuple):
    """The samples of one CPI that can be used.

    Attributes:
        data: [cells, pulses, channels], with zeros for all others.
        pulses: Whether each pulse can be used.
        dead: The channels without a signal, and those that are left out.
        powers: Each cell's mean power in one channel; 0 for a cell that cannot be used.
    """

    data: ComplexArray
    pulses: BoolArray
    dead: tuple[int, ...]
    powers: FloatArray


def corrected(samples: np.ndarray, radar: Radar) -> np.ndarray:
    """Return [..., pulses, channels] in the order and with the sign of phase that `Radar` states."""
    data = samples.reshape(*samples.shape[:-2], -1)
    if radar.channel_order is not None:
        data = data[..., radar.channel_order]
    if radar.conjugate:
        data = data.conj()
    if radar.calibration is not None:
        with np.errstate(invalid="ignore", over="ignore"):
            data = data * _factors(radar.calibration, data.dtype)
    return data


_factors = lru_cache(maxsize=256)(np.array)


def screened(samples: np.ndarray, excluded: tuple[int, ...] = ()) -> Screened:
    """Return what can be used of [cells, pulses, channels], or raise a `ValueError`."""
    data = np.array(samples, np.complex128, order="C")
    channels = data.shape[2]
    if excluded:
        if max(excluded) >= channels:
            raise ValueError(f"exclude_channels holds {max(excluded)}, but they are 0 to {channels - 1}")
        data[..., excluded] = 0
    pulses, live, powers = _screen(data)
    dead = () if live.all() else tuple(np.flatnonzero(~live).tolist())
    if not powers.any() and len(set(excluded)) < channels:
        cause = "all zero" if not samples.any() else "NaN, infinite or beyond 1e±50 in every pulse"
        raise ValueError(f"the samples are {cause}; check the front end")
    if channels - len(dead) < 2:
        raise ValueError(f"{len(dead)} of {channels} channels are dead or left out; an angle needs two")
    return Screened(data, pulses, dead, powers)


@kernel
def _screen(data: ComplexArray) -> tuple[BoolArray, BoolArray, FloatArray]:
    """Zero what cannot be used; return the usable pulses, the live channels and the cells' powers."""
    cells, pulses, channels = data.shape
    usable, live, kept = np.ones(pulses, np.bool_), np.ones(channels, np.bool_), np.ones(cells, np.bool_)
    by_pulse, powers, total = _powers_of(data)
    if not total < _LOUDEST:
        _clear_faulty(data, usable, live, kept)
        _zero_unusable(data, usable, live, kept)
        by_pulse, powers, _ = _powers_of(data)
    count = _drop_outliers(by_pulse, usable, live)
    if count < pulses * channels:
        _zero_unusable(data, usable, live, kept)
        powers = _powers_of(data)[1]
    for cell in range(cells):
        powers[cell] = powers[cell] / count if powers[cell] > _FAINTEST * count else 0.0
    return usable, live, powers


@subkernel
def _powers_of(data: ComplexArray) -> tuple[FloatArray, FloatArray, float]:
    """Return |data|² summed over the cells, within each cell, and over all."""
    cells, pulses, channels = data.shape
    by_pulse, by_cell, total = np.zeros((pulses, channels)), np.zeros(cells), 0.0
    rows, sums = data.reshape(cells, pulses * channels), by_pulse.reshape(pulses * channels)
    for cell in range(cells):
        energy = 0.0
        for i in range(len(sums)):
            sums[i] += power(rows[cell, i])
            energy += power(rows[cell, i])
        by_cell[cell], total = energy, total + energy
    return by_pulse, by_cell, total


@subkernel
def _zero_unusable(data: ComplexArray, usable: BoolArray, live: BoolArray, kept: BoolArray) -> None:
    for cell in range(len(data)):
        for pulse in range(len(usable)):
            for c in range(len(live)):
                if not (kept[cell] and usable[pulse] and live[c]):
                    data[cell, pulse, c] = 0.0


@subkernel
def _clear_faulty(data: ComplexArray, usable: BoolArray, live: BoolArray, kept: BoolArray) -> None:
    """Clear pulses, channels and cells until every value in the others is finite.

    A channel goes if it holds nearly all the faults; then a cell that is mostly faults; then the pulses that
    hold the rest, unless those are most pulses and the cells that hold them are few.
    """
    cells, pulses, channels = data.shape
    by_channel, by_cell = np.zeros(channels), np.zeros(cells)
    for _ in range(2):  # once more after a channel has gone
        spoilt = 0
        for cell in range(cells):
            by_cell[cell] = 0
            for pulse in range(pulses):
                found = False
                for c in range(channels):
                    if live[c] and not power(data[cell, pulse, c]) < _LOUDEST:
                        by_channel[c], found = by_channel[c] + 1, True
                by_cell[cell], spoilt = by_cell[cell] + found, spoilt + found
        if not spoilt:
            return
        for c in range(channels):
            live[c] = live[c] and not by_channel[c] > max(0.5 * cells * pulses, 0.9 * spoilt)
            by_channel[c] = 0
    lost_pulses = faulty_cells = 0
    for cell in range(cells):
        kept[cell] = cells == 1 or by_cell[cell] <= 0.5 * pulses
        faulty_cells += by_cell[cell] > 0
        for pulse in range(pulses if kept[cell] else 0):
            for c in range(channels):
                if live[c] and usable[pulse] and not power(data[cell, pulse, c]) < _LOUDEST:
                    usable[pulse], lost_pulses = False, lost_pulses + 1
    if lost_pulses > 0.5 * pulses and faulty_cells < 0.5 * cells:
        for pulse in range(pulses):
            usable[pulse] = True
        for cell in range(cells):
            kept[cell] = by_cell[cell] == 0


@subkernel
def _drop_outliers(powers: FloatArray, usable: BoolArray, live: BoolArray) -> int:
    """Clear the pulses that are blank or far too loud, and the channels that are far too faint.

    Returns how many samples of a cell are left.
    """
    pulses, channels = powers.shape
    totals, shares, left_pulses, left_channels = np.zeros(pulses), np.zeros(channels), 0, 0
    for pulse in range(pulses):
        for c in range(channels):
            totals[pulse] += powers[pulse, c]
    loudest = _INTERFERENCE * _median(totals)
    for pulse in range(pulses):
        usable[pulse] = _FAINTEST < totals[pulse] < loudest
        left_pulses += usable[pulse]
        for c in range(channels if usable[pulse] else 0):
            shares[c] += powers[pulse, c] / totals[pulse]
    faintest = _DEAD * _median(shares)
    for c in range(channels):
        live[c] = shares[c] > faintest
        left_channels += live[c]
    return left_pulses * left_channels


@subkernel
def _median(values: FloatArray) -> float:
    """Return the upper median of the positive values."""
    zeros = 0
    for value in values:
        zeros += value == 0.0
    return ranked(values, min((zeros + len(values)) // 2, len(values) - 1))
