"""Tell a fitted target from a peak of the clutter, and from a part of a stronger target.

A line is measured against the learnt clutter. Where its own beam or its own Doppler shows more than that
model allows, it must stand out there too, by an F test that needs no model.
"""

import math
from typing import NamedTuple

import numpy as np

from immle._compile import subkernel
from immle.array.geometry import Grid
from immle.clutter import tail
from immle.clutter.levels import OUTLIER
from immle.detection.search import Responses
from immle.detection.thresholds import Thresholds
from immle.fit.gauss_newton import Fit
from immle.fit.problem import DOPPLER, Problem, Targets
from immle.kernels.chance import of_energy, of_ratio

WORST_ERROR = 0.3**2  # about 1.8 dB and 12° in each channel; beyond this an array needs calibration
CLEAN_SHARE = 0.25  # a line with under half that misfit, in amplitude, is taken for a point
FURTHER_TEST = 2.0  # the price of a further test: it then adds e⁻² to the false alarms
# A point's power over that beside it: in unknown clutter, in learnt clutter, and once it has been admitted.
# Clutter with a correlation of 0.9 between neighbouring channels has about 4, and with 0.98 about 20.
POINT, POINT_IN_KNOWN, STILL_POINT = 70.0, 20.0, 10.0
_HEAVY = 0.95  # a Weibull shape under this is more than the chance of its fit
_HELD_ANGLE = 0.25  # resolution cells that a target may move from one CPI to the next


class Detector(NamedTuple):
    """All that the search and the tests need beside the `Problem`.

    Attributes:
        trust: The samples that the learnt covariance is worth in one beam.
        sharpness: What a fluctuating target needs to count as a point.
        worst_error: The largest ε² that the array may have.
        most: The most targets to fit in a cell.
        lone: Whether there are too few range cells to compare one with the others.
    """

    grid: Grid
    responses: Responses
    thresholds: Thresholds
    tails: tail.Tails
    trust: float
    sharpness: float
    worst_error: float
    most: int
    lone: bool


@subkernel
def _margin(detector: Detector, targets: Targets, j: int) -> float:
    """Return by how much a target passes its threshold.

    One that is held needs less, since it is sought in one place. Clutter with a heavy tail lasts too, and
    there that counts for less.
    """
    target, thresholds = targets[j], detector.thresholds
    is_heavy = detector.tails[target.clutter_class].exponent < _HEAVY
    return (
        target.significance
        - thresholds.line
        + target.held * (thresholds.line - thresholds.held) / (1 + 2 * is_heavy)
    )


@subkernel
def assess(problem: Problem, detector: Detector, fit: Fit, steady: bool) -> None:
    """Fill in what the tests decide. A `steady` cell's static returns are known to be no clutter."""
    targets, thresholds, prior = fit.targets, detector.thresholds, problem.prior
    loudest = prior.log_level + OUTLIER * math.sqrt(
        prior.level_variance + prior.snapshot_variance / len(problem.data)
    )
    mean_weight = 0.0
    for weight in fit.levels.weights:
        mean_weight += weight / len(problem.data)
    for j in range(len(targets)):
        target = targets[j]
        in_beam = (
            of_ratio(target.gain_in_beam, target.beam, target.beam_freedom)
            if target.beam_freedom > 0
            else 0.0
        )
        target.is_line = problem.lines and (
            not target.fluctuation or in_beam > thresholds.doppler + FURTHER_TEST
        )
        target.held = _is_held(problem, targets, j)
        target.clutter_class = _clutter_class(problem, detector, targets, j)

        modelled = _against_model(targets, j, detector.trust)
        line = _against_cell(problem, detector, targets, j, modelled, in_beam, steady)
        # The tails are those of gains, and an F test with little freedom grows only as a gain's logarithm.
        contrast = min(line, tail.corrected(detector.tails, target.clutter_class, _contrast(targets, j)))
        target.significance = max(tail.corrected(detector.tails, target.clutter_class, line), contrast)
        in_any_clutter = target.least_gain * math.exp(-loudest) / mean_weight if detector.trust else 0.0
        peak = max(modelled, line, in_any_clutter)
        target.peak_significance = tail.corrected(detector.tails, target.clutter_class, peak)

        energy = target.beam + (0.0 if target.is_line else target.gain)
        sharpness = STILL_POINT if target.was_point else detector.sharpness
        target.is_point = target.fluctuation > 0.0 and energy > sharpness * target.beside > 0.0
        if target.is_point and not (
            target.is_line and target.power < detector.worst_error * target.coherent_power
        ):
            free = of_energy(target.beam + target.gain, target.beam_freedom + 1.5 * problem.lines)
            target.significance = max(target.significance, free + thresholds.line - thresholds.angle)
        if target.power < detector.worst_error * target.source_power:
            target.significance = 0.0
        target.margin = _margin(detector, targets, j)
        if not problem.lines:
            target.peak_significance = of_energy(target.beam, target.beam_freedom)


@subkernel
def _contrast(targets: Targets, j: int) -> float:
    """Return a line's gain over the highest of three levels: the model's, its beam's and its Doppler's."""
    target = targets[j]
    in_beam = target.beam / max(target.beam_freedom, 0.25)
    return float(target.least_gain / max(1.0, in_beam, target.misfit / target.misfit_freedom))


@subkernel
def _against_model(targets: Targets, j: int, trust: float) -> float:
    """Return a line's significance in the learnt clutter, allowing for all that is uncertain in its level.

    The covariance counts as `trust` further samples of the line's own beam.
    """
    target = targets[j]
    in_beam = max(target.beam_freedom, 0.0) + trust
    if not in_beam:
        return of_ratio(target.gain, target.misfit, target.misfit_freedom)
    level = (target.beam + trust) / in_beam if not (trust and target.fluctuation) else 1.0
    known = 1.0 / (1.0 / in_beam + (1.0 / target.level_freedom if trust else 0.0))
    with_texture = 1.0 / (1.0 / known + 1.0 / target.texture_freedom)
    return max(
        of_ratio(target.gain, level * with_texture, with_texture),
        of_ratio(target.least_gain, level * known, known),
    )


@subkernel
def _against_cell(
    problem: Problem,
    detector: Detector,
    targets: Targets,
    j: int,
    modelled: float,
    in_beam: float,
    steady: bool,
) -> float:
    """Return a line's significance once its own beam and its own Doppler have had their say.

    They can also speak for it, as when it has been learnt as clutter. The array error of a stronger target is
    at a known Doppler, and its pattern has no more freedom than the array has elements.
    """
    target, thresholds = targets[j], detector.thresholds
    at_doppler = of_ratio(target.gain_at_doppler, target.misfit, target.misfit_freedom)
    significance = max(modelled, max(in_beam, at_doppler) - FURTHER_TEST)
    if target.fluctuation or target.shared_beam > 0.1 * target.power / len(problem.data):
        significance = min(significance, in_beam)
    alone = steady or target.held or target.coherent_power < 0.5 * target.power
    if max(target.error, target.shared_error) > (detector.worst_error if alone else 0.0):
        significance = min(significance, at_doppler + (thresholds.line - thresholds.angle) * steady)
    if target.shared_error:
        significance = min(significance, at_doppler + thresholds.line - thresholds.angle)
    if target.power < detector.worst_error * target.coherent_power:
        freedom = (
            min(target.misfit_freedom, problem.manifold.elements)
            if target.shared_error
            else target.misfit_freedom
        )
        as_error = of_ratio(target.gain_at_doppler, target.misfit, freedom)
        significance = min(significance, as_error + thresholds.line - thresholds.angle)
    return significance


@subkernel
def _is_held(problem: Problem, targets: Targets, j: int) -> bool:
    """Return whether a target is where the last CPI had it."""
    target, resolutions = targets[j], problem.manifold.resolutions
    for p in range(3):
        allowed = (
            _HELD_ANGLE * resolutions[p] + 2.0 * math.sqrt(target.variance[p])
            if p < DOPPLER
            else resolutions[p]
        )
        if not abs(target.place[p] - target.origin[p]) < min(allowed, resolutions[p]):
            return p == DOPPLER and not target.is_line
    return True


@subkernel
def nearest_bin(grid: Grid, doppler: float) -> int:
    """Return the bin of the search that holds a Doppler."""
    return int(np.rint(doppler * len(grid.dopplers))) % len(grid.dopplers)


@subkernel
def _clutter_class(problem: Problem, detector: Detector, targets: Targets, j: int) -> int:
    sines, place = detector.grid.sines, targets[j].place
    nearest, least = 0, np.inf
    for beam in range(len(sines)):
        distance = 0.0
        for p in range(DOPPLER):
            distance += ((sines[beam, p] - place[p]) / problem.manifold.resolutions[p]) ** 2
        if distance < least:
            nearest, least = beam, distance
    return detector.responses.classes[nearest_bin(detector.grid, place[DOPPLER]), nearest]
