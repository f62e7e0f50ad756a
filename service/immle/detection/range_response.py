"""A reflector shows in many range cells. Keep it once, by what the cube shows of its response along range.

Nothing is assumed of the window, the padding or the crop. The axis may wrap round, as a transform's does.
"""

import math
from typing import NamedTuple

import numpy as np

from immle._compile import subkernel
from immle._types import BoolArray, ComplexArray, FloatArray, IntArray, SingleArray
from immle.array.geometry import Manifold
from immle.detection.candidates import SIDEBAND, SIDEBAND_CELLS
from immle.detection.profiles import TIE
from immle.fit.nuisance import SAME_DIRECTION
from immle.fit.problem import DOPPLER, Targets
from immle.fit.signal import likeness, line_likeness, places_of, steering_at

ANYWHERE_IN_CELL = 1 / 12  # the variance of a range that is not interpolated, in cells squared
# Squared correlations of two echoes: within the half-power beam, within 1.5 dB, and over a first sidelobe.
_ALIKE, _SIDELOBE_ALIKE, _RELATED = 0.5, 0.7, 0.1
_MAIN_LOBE = 0.1  # the relative power at which a main lobe is taken to end, and that no sidelobe reaches
_OVER_SIDELOBES = 4.0  # the factor by which a target must exceed the sidelobes around it
_OVER_SPREAD = 2.0  # a line with less than this times the fluctuation in its beam is a peak of that spectrum
# A peak is isolated if it is this many times this share of its neighbours.
_OVER_NEIGHBOURS, _RANK = 10.0, 0.65


class Responses(NamedTuple):
    """For each fitted target:

    Attributes:
        parents: The stronger one whose skirt, sidelobe or sideband it is; -1 if there is none.
        isolated: Whether it stands far over the cells around it, at its own angle and Doppler.
        fractions: How far its peak lies from the middle of its cell.
        fraction_variances: The variance of that, in cells squared.
    """

    parents: IntArray
    isolated: BoolArray
    fractions: FloatArray
    fraction_variances: FloatArray


@subkernel
def relate(targets: Targets, manifold: Manifold, profiles: SingleArray, cells: int, pulses: int) -> Responses:
    """Compare the targets, in the order of their cells, with one another and with their profiles."""
    count, places = len(targets), places_of(targets)
    steering = np.empty((2, count, 1, manifold.paths.shape[1]), np.complex128)
    for index in range(2):  # as they move, and at rest
        vectors = steering_at(manifold, places)
        for j in range(count):
            places[j, DOPPLER] = 0.0
            for c in range(vectors.shape[1]):
                steering[index, j, 0, c] = vectors[j, c]
    parents, isolated, fractions = np.full(count, -1), np.zeros(count, np.bool_), np.zeros(count)
    for j in range(count):
        for direction in (-1, 1):  # those in its own cell and in the two beside it
            for step in range(1, count):
                other = (j + direction * step) % count
                offset = _offset(targets[j].cell, targets[other].cell, cells)
                if abs(offset) > 1:
                    break
                if _is_part(targets, steering, profiles[j], j, other, offset, pulses):
                    parents[j] = other
    variances = np.full(count, ANYWHERE_IN_CELL)
    peaks = [j for j in range(count) if parents[j] < 0 and cells > 1]
    for j in peaks:
        isolated[j] = _is_isolated(profiles[j])
        fractions[j], variances[j] = _fraction(profiles[j], targets[j].gain)
        for other in peaks:
            ratio = targets[j].power / targets[other].power
            if ratio < _MAIN_LOBE and _likeness(targets, steering, j, other, pulses) > _SIDELOBE_ALIKE:
                origin, direct = targets[other].cell, targets[j].cell - targets[other].cell
                for offset in (direct, direct - cells if direct > 0 else direct + cells):
                    if _is_sidelobe(
                        profiles[other], offset, ratio, origin if offset > 0 else cells - 1 - origin
                    ):
                        parents[j] = other
    return Responses(parents, isolated, fractions, variances)


@subkernel
def _offset(cell: int, other: int, cells: int) -> int:
    """Return the way from one cell to another, round the ends of a long axis if that is shorter."""
    return other - cell if cells < 4 else (other - cell + cells // 2) % cells - cells // 2


@subkernel
def _cells_apart(targets: Targets, j: int, other: int, pulses: int) -> float:
    """Return the distance of two targets in Doppler cells; 0 if either has no line."""
    apart = targets[j].place[DOPPLER] - targets[other].place[DOPPLER]
    return abs(apart - np.rint(apart)) * pulses * (targets[j].is_line and targets[other].is_line)


@subkernel
def _in_space(steering: ComplexArray, j: int, other: int) -> float:
    """Return the squared correlation of two steering vectors, with time division's phase or without."""
    return max(likeness(steering[0, j], steering[0, other]), likeness(steering[1, j], steering[1, other]))


@subkernel
def _likeness(targets: Targets, steering: ComplexArray, j: int, other: int, pulses: int) -> float:
    """Return the squared correlation of two echoes, within the main lobe in Doppler."""
    in_time = line_likeness(_cells_apart(targets, j, other, pulses))
    return in_time * _in_space(steering, j, other) if in_time else 0.0


@subkernel
def _is_part(
    targets: Targets,
    steering: ComplexArray,
    profile: SingleArray,
    j: int,
    other: int,
    offset: int,
    pulses: int,
) -> bool:
    """Return whether a target is the skirt or a sideband of a stronger one, `offset` cells away."""
    ratio = targets[j].power / targets[other].power
    if ratio > 1.0 or (ratio == 1.0 and other > j):
        return False
    apart = _cells_apart(targets, j, other, pulses)
    spread = max(
        targets[j].fluctuation * targets[j].is_point, targets[other].fluctuation * targets[other].is_point
    )
    is_sideband = apart < 1.0 or (apart < SIDEBAND_CELLS and ratio < SIDEBAND)
    is_sideband |= offset == 0 and targets[j].power < _OVER_SPREAD * spread
    if is_sideband and apart and _in_space(steering, j, other) > SAME_DIRECTION:
        return offset == 0 or ratio < SIDEBAND or apart < 1.0
    alike = _likeness(targets, steering, j, other, pulses)
    if offset == 0:
        return alike > SAME_DIRECTION and not (targets[j].is_line and targets[other].is_line)
    return (alike > _ALIKE and profile[offset] > _ALIKE) or (
        profile[offset] > TIE and (alike > _RELATED or apart < 1.0)
    )


@subkernel
def _half_width(profile: SingleArray) -> int:
    """Return the cells from a peak to the nearer end of its main lobe."""
    width = 1
    while 2 * width < len(profile) and min(profile[width], profile[-width]) > _MAIN_LOBE:
        width += 1
    return width


@subkernel
def _envelope(profile: SingleArray, side: int, distance: int, width: int) -> float:
    """Return the lowest that the sidelobes' peaks get on one side, up to a distance.

    Far out, other targets' sidelobes cut notches into the profile, which a longer run of cells bridges.
    """
    lowest = 1.0
    for end in range(width, distance + 1):
        highest = 0.0
        for offset in range(end - max(width, end // 4), end + 1):
            highest = max(highest, profile[side * offset])
            if highest >= lowest:
                break
        lowest = min(lowest, highest)
    return lowest


@subkernel
def _is_sidelobe(profile: SingleArray, offset: int, ratio: float, room: int) -> bool:
    """Return whether a peak of this relative power, `offset` cells along another's profile, is part of it.

    Sidelobes are no higher than a transform without a window makes them, and hardly higher than any that are
    nearer to the peak, on either side. The axis has `room` cells on the other side.
    """
    width, distance, side = _half_width(profile), abs(offset), 1 if offset > 0 else -1
    if not 0 < distance < len(profile) or ratio > (0.7 * width / max(distance - 0.5 * width, width)) ** 2:
        return False
    envelope = min(
        _envelope(profile, side, distance, width), _envelope(profile, -side, min(distance, room), width)
    )
    return ratio < _OVER_SIDELOBES * envelope


@subkernel
def _is_isolated(profile: SingleArray) -> bool:
    """Return whether a peak passes an ordered-statistic CFAR whose guard and window follow its own width."""
    if max(profile[1], profile[-1]) > TIE:
        return False
    guard = min(_half_width(profile) + 1, len(profile) // 3)
    last, under = min(guard + max(2 * guard, 6) - 1, len(profile) // 2), 0
    for offset in range(guard, last + 1):
        under += (_OVER_NEIGHBOURS * profile[offset] < 1.0) + (_OVER_NEIGHBOURS * profile[-offset] < 1.0)
    return under >= _RANK * 2 * (last - guard + 1)


@subkernel
def _fraction(profile: SingleArray, gain: float) -> tuple[float, float]:
    """Return the top of a parabola through the log powers of the peak and its neighbours, and its variance.

    That is the noise in those logs, and the parabola's own error: 0.01 cells under a window or padding, and
    up to 0.17 for the narrow peak and high sidelobes that a bare transform gives.
    """
    before, after = max(profile[-1], 1e-30), max(profile[1], 1e-30)
    bend = -math.log(before) - math.log(after)
    if not (bend > 0.0 and len(profile) > 2):
        return 0.0, ANYWHERE_IN_CELL
    fraction = min(max(0.5 * math.log(after / before) / bend, -0.5), 0.5)
    noise = ((0.5 + fraction) ** 2 / after + (0.5 - fraction) ** 2 / before) / (bend**2 * max(gain, 1.0))
    sidelobes = min(profile[-2], profile[2]) / min(before, after) if bend > 2.0 else 0.0
    return fraction, min(noise + 0.01**2 + 0.25**2 * sidelobes, ANYWHERE_IN_CELL)
