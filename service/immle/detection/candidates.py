"""Where in a search the next target may be."""

import math
from typing import Any

import numpy as np

from immle._compile import subkernel
from immle._types import BoolArray, FloatArray, SingleArray
from immle.clutter import tail
from immle.clutter.levels import OUTLIER
from immle.detection.search import Spectrum, beam_outputs, search
from immle.detection.significance import FURTHER_TEST, POINT_IN_KNOWN, Detector, nearest_bin
from immle.fit.evidence import snapshot_doubt
from immle.fit.gauss_newton import Fit
from immle.fit.problem import DOPPLER, Problem
from immle.kernels.algebra import phasor, power
from immle.kernels.chance import of_energy, of_share
from immle.sizes import FINE_PEAKS

GRID_LOSS = 0.65  # the part of a line's gain that the nearest point of the grid nearly always shows
_HALF_STEP = 0.8  # the part that is left half a step from the top, along one axis
_LARGE_SHARE = 0.3  # of the energy at one Doppler: as much as each of three equal targets has
_OVER_KNOWN = 2.0  # a misfit this many times the array's known error may be a further target
_MOST_SHARE = 0.95  # the grid cannot measure a larger one
_MOST_RIVALS = 2  # other beams that are tried; each costs a fit
_LARGE_SEARCH = 2048  # points; with fewer, counting them all costs next to nothing
_FEWEST_BINS = 4  # with no more than these, targets at one Doppler fill most of the cell
SIDEBAND, SIDEBAND_CELLS = 0.1, 3.0  # a line this much weaker and this near in Doppler modulates another


@subkernel
def level_doubts(problem: Problem, detector: Detector, fit: Fit) -> FloatArray:
    """Return, for each class of clutter, the relative variance with which the level there is known."""
    levels, shares = fit.levels, tail.CLUTTER_SHARES
    sharing = 1.0 if len(problem.whitening.temporal) else _even_snapshots(levels.weights)
    doubts, common = np.empty(len(shares)), levels.level_variance + snapshot_doubt(problem) / sharing + 1e-9
    for c in range(len(shares)):
        doubts[c] = common + shares[c] ** 2 * levels.texture_variance
    return doubts


@subkernel
def _even_snapshots(weights: FloatArray) -> float:
    """Return the number of snapshots of equal weight that would measure as well."""
    total = squares = 0.0
    for weight in weights:
        total += weight
    for weight in weights:
        squares += (weight / total) ** 2
    return 1.0 / squares


@subkernel
def _apart_from_level(gain: float, doubt: float) -> float:
    """Return the significance of a gain that has itself raised the level; the Padé form of `of_share`."""
    return gain / max(1.0 - 0.5 * gain * doubt, 0.5)


@subkernel
def count_statistics(
    detector: Detector, spectrum: Spectrum, doubts: FloatArray, turn: int, counts: SingleArray
) -> None:
    """Add a search to the histograms of `tail`.

    Neighbouring points are much alike. So in a cube of large searches one in four stands for all, and others
    do at each `turn`.
    """
    classes, gains, by_doppler = detector.responses.classes, spectrum.gains, spectrum.by_doppler
    stride = 1 if detector.lone or gains.size < _LARGE_SEARCH else 4
    first = FINE_PEAKS if len(detector.grid.sides.dods) else 0  # chosen peaks are no sample
    for f in range(len(gains)):
        beam = first + ((turn + 2 * f) & (stride - 1))
        while beam < gains.shape[1] and by_doppler[f]:
            c = classes[f, beam]
            index = _apart_from_level(gains[f, beam], doubts[c]) / tail.BIN_WIDTH
            counts[c, int(index) if index < tail.BINS else tail.BINS - 1] += stride
            beam += stride


@subkernel
def write_summit(detector: Detector, spectrum: Spectrum, doubts: FloatArray, summit: Any) -> None:
    """Write the place and the height of a search's highest point into a record."""
    classes, gains = detector.responses.classes, spectrum.gains
    sines, dopplers = spectrum.sines, detector.grid.dopplers
    for f, beam in enumerate(spectrum.best_beams):
        height = _apart_from_level(gains[f, beam], doubts[classes[f, beam]])
        if height > summit.height:
            summit.place[0], summit.place[1] = sines[beam, 0], sines[beam, 1]
            summit.place[DOPPLER], summit.height = dopplers[f], height


@subkernel
def strongest_line(
    problem: Problem, detector: Detector, fit: Fit, spectrum: Spectrum, doubts: FloatArray, barred: BoolArray
) -> tuple[tuple[int, int], float]:
    """Return the bin and the beam of the most significant line, and about how significant it is.

    That is the highest peak in the learnt clutter, or the peak that stands out most from the rest
    of its Doppler or of its beam.
    """
    gains, classes, tails = spectrum.gains, detector.responses.classes, detector.tails
    by_doppler, by_beam, best_beams = spectrum.by_doppler, spectrum.by_beam, spectrum.best_beams
    (best, most), sizes = ((-1, -1), -1.0), _sizes(problem)
    for f in range(len(gains)):
        if not barred[f] and by_doppler[f] > 0.0:
            beam = best_beams[f]
            c, means = classes[f, beam], (by_doppler[f], by_beam[beam])
            significance = _significance(float(gains[f, beam]), doubts[c], means, sizes, most)
            significance = tail.corrected(tails, c, significance) if significance > most else most
            if significance > most and not is_taken(problem, detector, fit, f, spectrum.sines[beam], True):
                best, most = (f, beam), significance
    return best, most


@subkernel
def at_top(
    problem: Problem, detector: Detector, spectrum: Spectrum, doubts: FloatArray, f: int, beam: int
) -> float:
    """Return about the significance of a peak's top, which lies between the points of the grid."""
    gains, shape, c = spectrum.gains, detector.grid.shape, detector.responses.classes[f, beam]
    rise = (
        _rise(gains[f - 1, beam], gains[f, beam], gains[(f + 1) % len(gains), beam])
        if len(gains) > 1
        else 1.0
    )
    if len(detector.grid.sides.dods):  # its neighbours are not on the grid
        return np.inf
    for stride, count in (shape[1], shape[0]), (np.int64(1), shape[1]):
        if 0 < beam // stride % count < count - 1:
            rise *= _rise(gains[f, beam - stride], gains[f, beam], gains[f, beam + stride])
        elif count > 1:
            rise /= _HALF_STEP
    means = spectrum.by_doppler[f], spectrum.by_beam[beam]
    significance = _significance(rise * gains[f, beam], doubts[c], means, _sizes(problem), -1.0)
    return tail.corrected(detector.tails, c, significance)


@subkernel
def _rise(before: float, gain: float, after: float) -> float:
    """Return the top of a parabola through the logarithms of three gains, over the middle one."""
    if not 0.0 < min(before, after) <= max(before, after) < gain:
        return 1.0 / GRID_LOSS
    return math.exp(
        math.log(after / before) ** 2 / (8.0 * (math.log(gain / before) + math.log(gain / after)))
    )


@subkernel
def _sizes(problem: Problem) -> tuple[float, float]:
    """Return the channels and the pulses."""
    return problem.data.shape[1] / problem.whitening.fold, float(len(problem.whitening.usable))


@subkernel
def _significance(
    gain: float, doubt: float, means: tuple[float, float], sizes: tuple[float, float], least: float
) -> float:
    """Return the highest of three: in the learnt clutter, within its Doppler and within its beam."""
    at_doppler, in_beam = _among(gain / means[0], sizes[0], least), _among(gain / means[1], sizes[1], least)
    return max(_apart_from_level(gain, doubt), at_doppler, in_beam)


@subkernel
def is_taken(
    problem: Problem, detector: Detector, fit: Fit, f: int, sines: FloatArray, sidebands: bool
) -> bool:
    """Return whether a point's Doppler has all the lines that the channels can tell apart, or the point is
    among the `sidebands` of a line, which that one's fluctuation stands for."""
    resolutions, coherent = problem.manifold.resolutions, 0
    for j in range(len(fit.targets)):
        target = fit.targets[j]
        apart = detector.grid.dopplers[f] - target.place[DOPPLER]
        apart = abs(apart - np.rint(apart)) / resolutions[DOPPLER]
        coherent += apart < 0.75 and target.is_line
        if (
            sidebands
            and target.fluctuation
            and target.beam < SIDEBAND * target.gain
            and apart < SIDEBAND_CELLS
        ):
            across = max(
                abs(sines[0] - target.place[0]) / resolutions[0],
                abs(sines[1] - target.place[1]) / resolutions[1],
            )
            if across < 0.6:
                return True
    channels = problem.data.shape[1] / problem.whitening.fold
    return coherent > 0 and (coherent + 1) * (1.0 + 0.5 * problem.manifold.angles) > 0.75 * channels


@subkernel
def _among(ratio: float, count: float, least: float) -> float:
    """Return the significance of a peak that is `ratio` times the mean of `count` independent values.

    Where it is plainly under `least`, 0 stands for it.
    """
    ratio = min(ratio, _MOST_SHARE * count)
    if ratio < 3.0 or count < 3.0 or ratio * count < (least + FURTHER_TEST) * (count - ratio):
        return 0.0
    return of_share(ratio, count) * (count - 1.5) / count - FURTHER_TEST


@subkernel
def hidden_target(
    problem: Problem,
    detector: Detector,
    fit: Fit,
    spectrum: Spectrum,
    barred: BoolArray,
    steady: bool,
    thorough: bool,
) -> tuple[int, int]:
    """Return the bin and the beam of a target that no single peak shows, or -1 for both.

    It may fluctuate, and so fill its beam. Or it may be one of several at one Doppler, which together pass
    for an array error or for a loud cell; those are sought only in a `thorough` search.
    """
    f, beam = _filled_beam(problem, detector, fit, spectrum)
    if f >= 0 and not barred[f] and not is_taken(problem, detector, fit, f, spectrum.sines[beam], True):
        return f, beam
    targets, gains, channels = fit.targets, spectrum.gains, problem.data.shape[1] / problem.whitening.fold
    is_loud = fit.levels.excess > 0.5 * OUTLIER or not detector.trust or (steady and not len(targets))
    for j in range(len(targets) + 1 if thorough else 0):
        f, wanted = 0, is_loud and len(gains) <= _FEWEST_BINS
        if j < len(targets):
            f = nearest_bin(detector.grid, targets[j].place[DOPPLER])
            wanted = targets[j].error > _OVER_KNOWN * problem.least_error
        if wanted and not barred[f] and spectrum.by_doppler[f] > 0.0:
            beam = spectrum.best_beams[f]
            is_large = gains[f, beam] > _LARGE_SHARE * channels * spectrum.by_doppler[f]
            if (is_large or not len(targets)) and not is_taken(
                problem, detector, fit, f, spectrum.sines[beam], False
            ):
                return f, beam
    return -1, -1


@subkernel
def _filled_beam(problem: Problem, detector: Detector, fit: Fit, spectrum: Spectrum) -> tuple[int, int]:
    """Return the best bin of the strongest beam, and that beam, if it may hold a fluctuating point."""
    gains, means, beam, best = spectrum.gains, spectrum.by_beam, 0, 0
    for other in range(len(means)):
        beam = other if means[other] > means[beam] else beam
    # The weights hold a point's beam under the number of channels, even as one of three; the grid loses half.
    least = 0.5 / (1.0 / POINT_IN_KNOWN + 3.0 * problem.whitening.fold / problem.data.shape[1])
    snapshots = _even_snapshots(fit.levels.weights)
    is_filled = of_energy(snapshots * means[beam], snapshots) > 0.5 * detector.thresholds.angle
    if not (problem.fluctuations and is_filled and means[beam] > least):
        return -1, -1
    for f in range(len(gains)):
        best = f if gains[f, beam] > gains[best, beam] else best
    return best, beam


@subkernel
def places_to_try(problem: Problem, detector: Detector, spectrum: Spectrum, f: int, beam: int) -> FloatArray:
    """Return [places, 3]: a peak, then the others that the same target could have made.

    Those are the high sidelobes of a sparse array, and with time division the best Doppler beyond ±0.5.
    """
    grid, resolutions, gains = detector.grid, problem.manifold.resolutions, spectrum.gains[f]
    places, count, sines = np.empty((_MOST_RIVALS + 2, 3)), 0, spectrum.sines
    while beam >= 0 and count <= _MOST_RIVALS:
        places[count, 0], places[count, 1] = sines[beam, 0], sines[beam, 1]
        places[count, DOPPLER], count = grid.dopplers[f], count + 1
        beam, most = -1, GRID_LOSS * gains[beam if count == 1 else spectrum.best_beams[f]]
        for other in range(len(gains)):
            apart = gains[other] * grid.preference[other] > most
            for known in range(count if apart else 0):
                near = abs(sines[other, 0] - places[known, 0]) < 0.9 * resolutions[0]
                apart = apart and not (
                    near and abs(sines[other, 1] - places[known, 1]) < 0.9 * resolutions[1]
                )
            if apart:
                beam, most = other, gains[other] * grid.preference[other]
    turns = problem.manifold.turns
    if turns == 1 or len(grid.sides.dods):
        return places[:count]
    rows = np.empty((turns, spectrum.channels.shape[1]), np.complex64)
    for wraps in range(turns):
        for c in range(rows.shape[1]):
            rows[wraps, c] = spectrum.channels[f, c] * phasor(-wraps * problem.manifold.paths[2, c])
    outputs, most, aliased = beam_outputs(grid, rows), 0.0, False
    for wraps in range(turns):
        for beam in range(outputs.shape[1]):
            if power(outputs[wraps, beam]) > most * (1.01 if wraps and not aliased else 1.0):
                most, aliased, doppler = power(outputs[wraps, beam]), wraps > 0, grid.dopplers[f] + wraps
                places[count, 0], places[count, 1] = grid.sines[beam, 0], grid.sines[beam, 1]
                places[count, DOPPLER] = doppler - turns * np.floor(doppler / turns + 0.5)
    return places[: count + aliased]


@subkernel
def with_plain_beam(problem: Problem, detector: Detector, fit: Fit, places: FloatArray, f: int) -> FloatArray:
    """Return the places and the best beam of a bin when neither clutter nor a fluctuation is nulled.

    Nulls narrow the beams beside them, so that a strong target can fall between those of the grid. A
    fluctuation also hides most of a line near it, whose rest peaks elsewhere.
    """
    fluctuates = False
    for j in range(len(fit.targets)):
        fluctuates |= fit.targets[j].fluctuation > 0.0
    if not (fluctuates or problem.prior.texture_variance):
        return places
    roots, rest = np.zeros(fit.levels.roots.shape), (fit.remainder if fluctuates else fit.residual).copy()
    for k in range(len(roots)):
        for i in range(len(roots[k]) if fit.levels.weights[k] else 0):
            roots[k, i] = np.sqrt(fit.levels.weights[k])
            rest[k, i] *= roots[k, i] / fit.levels.roots[k, i]
    plain, grid = search(problem.whitening, detector.grid, detector.responses, roots, rest), detector.grid
    beam, more = plain.best_beams[f], np.empty((len(places) + 1, 3))
    if fluctuates and plain.gains[f, beam] < detector.thresholds.doppler * plain.by_beam[beam]:
        return places  # that is a peak of the fluctuation's own spectrum
    sines = plain.sines[beam]
    for row in range(len(places)):
        if places[row, 0] == sines[0] and places[row, 1] == sines[1]:
            return places
        for p in range(3):
            more[row, p] = places[row, p]
    more[-1, 0], more[-1, 1], more[-1, DOPPLER] = sines[0], sines[1], grid.dopplers[f]
    return more
