"""Which of a CPI's fitted targets are reported, and which cells they keep out of the clutter's learning."""

from typing import NamedTuple

import numpy as np

from immle._compile import kernel, subkernel
from immle._types import BoolArray, FloatArray, IntArray, SingleArray
from immle.array.dither import FLOOR
from immle.array.geometry import Manifold
from immle.clutter import tail
from immle.detection.cube import Cube
from immle.detection.range_response import relate
from immle.fit.problem import DOPPLER, Targets
from immle.kernels.reference import by_reference

_GUARD = 2  # cells beside a prominent one that teach nothing either
_OWN_CHANGE = 0.1  # a third of the amplitude, or 18° of phase
_OVER_FLOOR = 100.0  # the gain over the dither that a target needs, which the dither itself never has


class Verdict(NamedTuple):
    """For each fitted target, apart from `occupied`:

    Attributes:
        passes: Whether it is more than clutter, be it a target or part of one.
        distinct: Whether it is no skirt, sidelobe or sideband of a stronger one.
        is_thing: Whether it is known to be no clutter.
        fractions, fraction_variances: How far its peak lies from the middle of its cell.
        occupied: For each cell, whether it holds a thing.
    """

    targets: Targets
    passes: BoolArray
    distinct: BoolArray
    is_thing: BoolArray
    fractions: FloatArray
    fraction_variances: FloatArray
    occupied: BoolArray


@kernel
def verdict_on(
    targets: Targets,
    profiles: SingleArray,
    given: Cube,
    manifold: Manifold,
    threshold: float,
    lone: bool,
    learnt: bool,
) -> Verdict:
    """Compare the targets along range. Until clutter is `learnt`, only what a plain CFAR finds is a thing.

    A return that is no point or no line passes if it is isolated in range or steady. A thing is a target that
    was there in the last CPI too, or one where the model has no clutter; the others may be the clutter's own.
    """
    cube, (cells, pulses, channels), count = by_reference(given), given.data.shape, len(targets)
    parents, isolated, fractions, variances = relate(targets, by_reference(manifold), profiles, cells, pulses)
    passes, distinct, is_thing = (
        np.zeros(count, np.bool_),
        np.zeros(count, np.bool_),
        np.zeros(count, np.bool_),
    )
    occupied, faintest = _known_things(cube), 0.0
    for power in cube.powers:
        faintest = max(faintest, _OVER_FLOOR * FLOOR * power / (pulses * channels))
    for j in range(count):
        target, cell = targets[j], targets[j].cell
        is_steady = cube.steady[cell] and _is_static(targets, j, pulses)
        is_known, is_clear = is_steady or cube.prominent[cell], target.clutter_class < tail.CLEAR_CLASSES
        is_peak = target.peak_significance > threshold and (
            is_known or (isolated[j] and is_clear and not lone)
        )
        is_peak = is_peak or (is_steady and cube.prominent[cell] and _is_first(targets, j))
        is_point = target.margin >= 0 and (target.is_line or lone or isolated[j] or is_known)
        passes[j], distinct[j] = (is_peak or is_point) and target.power > faintest, parents[j] < 0
        if lone:
            is_thing[j] = passes[j] and target.held
            continue
        is_certain = isolated[j] and target.margin > 2 * threshold
        is_point &= not target.fluctuation or target.is_point or not target.clutter_class or is_certain
        is_no_clutter = target.held or is_certain or (is_clear and (isolated[j] or learnt))
        is_thing[j] = (is_point and is_no_clutter) or (passes[j] and is_known)
        occupied[cell] |= is_point and target.held
    for j in range(0 if lone else count):
        peak, cell = _root(parents, j), targets[j].cell
        occupied[cell] |= is_thing[peak]
        if (
            _is_static(targets, j, pulses)
            and _is_first(targets, j)
            and _moves_apart(cube, cell, targets[peak].cell)
        ):
            distinct[j] = True
            passes[j] |= passes[peak] and targets[j].peak_significance > threshold
    return Verdict(targets, passes, distinct, is_thing, fractions, variances, occupied)


@subkernel
def _known_things(cube: Cube) -> BoolArray:
    """Return which cells are steady or recurring, or are near one that is prominent and moves."""
    occupied = cube.steady.copy()
    for cell in range(len(occupied)):
        occupied[cell] |= cube.recurring[cell]
        if cube.prominent[cell] and not cube.steady[cell]:
            for other in range(max(cell - _GUARD, 0), min(cell + _GUARD + 1, len(occupied))):
                occupied[other] = True
    return occupied


@subkernel
def _is_static(targets: Targets, j: int, pulses: int) -> bool:
    return not (targets[j].is_line and abs(targets[j].place[DOPPLER]) * pulses > 1)


@subkernel
def _is_first(targets: Targets, j: int) -> bool:
    """Return whether a target is the strongest of its cell."""
    return bool(j == 0 or targets[j - 1].cell != targets[j].cell)


@subkernel
def _root(parents: IntArray, j: int) -> int:
    """Return the peak that a target is part of."""
    for _ in parents:
        if parents[j] < 0:
            break
        j = parents[j]
    return j


@subkernel
def _moves_apart(cube: Cube, cell: int, peak: int) -> bool:
    """Return whether a cell holds a slow mover beside the steady thing in another, as near the leakage.

    A skirt or a sidelobe would change from CPI to CPI only as its peak does.
    """
    changes, powers, after = cube.changes, cube.powers, (cell + 1) % len(cube.powers)
    beside = max(changes[cell - 1] * powers[cell - 1], changes[after] * powers[after])
    is_top = changes[cell] * powers[cell] > beside
    return bool(is_top and cube.steady[peak] and changes[cell] > _OWN_CHANGE + 4 * changes[peak])
