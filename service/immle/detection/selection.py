"""Choose the targets of one range cell: add peaks one by one, then remove those that fail their tests.

A few may be added that fail, since one of several targets often passes only once the others are fitted.
"""

from typing import NamedTuple

import numpy as np

from immle._compile import subkernel
from immle._types import BoolArray, FloatArray
from immle.clutter.levels import OUTLIER, Levels
from immle.clutter.tail import CLEAR_CLASSES
from immle.detection.candidates import (
    GRID_LOSS,
    at_top,
    hidden_target,
    level_doubts,
    places_to_try,
    strongest_line,
    with_plain_beam,
)
from immle.detection.search import Spectrum, search
from immle.detection.significance import Detector, assess, nearest_bin
from immle.fit.cost import pass_s, search_s
from immle.fit.gauss_newton import Fit, degrees_of_freedom, first_levels, maximise, without_targets
from immle.fit.problem import DOPPLER, TARGET, Problem, Targets
from immle.kernels.algebra import power
from immle.kernels.reference import by_reference

_MOST_FAILING = 2  # that may be added; so three targets that hide one another are still found
_WARM_PASSES, _NEW_PASSES = 3, 6  # that a fit usually takes
_TOP_LOSS = 0.85  # the part of a sole target's significance that the top of its peak nearly always shows
_GROWN = 2.0  # a peak that failed is tried again at once if it has become this much more significant
_STRONG = 100.0  # the gain from which a sidelobe passes the threshold
_ALIAS_ODDS = 4.0  # the log odds that a Doppler lies within ±0.5


class Selection(NamedTuple):
    """The targets of one cell.

    Attributes:
        spectrum, doubts: A search with its `level_doubts`. It is of what the last CPI's targets leave, or in
            a lone cell of what all targets leave, unless the new ones may be peaks of its clutter.
        peak: The significance of the strongest line beside the last CPI's targets.
        cut_short: Whether time ran out with a target or a peak unfitted.
    """

    fit: Fit
    spectrum: Spectrum
    doubts: FloatArray
    peak: float
    cut_short: bool
    passes: int


@subkernel
def select(
    problem: Problem,
    detector: Detector,
    starts: Targets,
    fewest: int,
    steady: bool,
    thorough: bool,
) -> Selection:
    """Return at least `fewest` targets, as far as there is time.

    A cube's cell that is not due a `thorough` search relies on the last CPI. Its skirts are still skirts. If
    a further peak was refused, the next must pass on the grid itself; at a target's Doppler, by more.
    """
    count = len(starts)
    while count and not _has_time(problem, count, _WARM_PASSES):
        count -= 1
    cut_short, is_quick = count < len(starts), count > 0 and not (thorough or detector.lone)
    starts, refused = starts[:count], 0.0
    for j in range(len(starts)):
        starts[j].is_skirt &= is_quick
        refused = starts[j].refused * is_quick
    fit = _refit(problem, detector, starts, first_levels(problem, starts), steady)
    known, passes = _pruned(problem, detector, fit, fit, fewest, steady, False)
    fit, sound, passes = known, known, passes + fit.passes
    first = spectrum = _search(problem, detector, fit)
    first_doubts = doubts = level_doubts(problem, detector, fit)
    room = max(min(detector.most, int(degrees_of_freedom(problem, 0)[1] / 2.5)), fewest + 2 * (fewest > 0))
    barred, grown, looked, first_peak = np.zeros(len(spectrum.gains), np.bool_), False, False, 0.0
    for attempt in range(2 * room + fewest):
        failing, weakest = _failing(fit.targets)
        spare = max(len(fit.targets) - fewest, 0)
        if len(fit.targets) >= room or min(failing, spare) >= _MOST_FAILING:
            break
        peak, significance = strongest_line(problem, detector, fit, spectrum, doubts, barred)
        first_peak = first_peak if attempt else significance
        if significance > GRID_LOSS * detector.thresholds.line and not (len(fit.targets) or detector.lone):
            top = at_top(problem, detector, spectrum, doubts, *peak)
            significance = min(significance, top * GRID_LOSS / _TOP_LOSS)
        is_settled = is_quick and not grown and len(fit.targets) >= max(fewest, len(starts))
        if is_settled and significance < _GROWN * refused:
            _bar_dopplers(detector, fit.targets, barred)
            peak, significance = strongest_line(problem, detector, fit, spectrum, doubts, barred)
        if is_settled and refused and significance < detector.thresholds.line:
            break
        needed = detector.thresholds.line + (min(weakest, 0.0) if not spare else 0.0)
        if significance < GRID_LOSS * detector.thresholds.line:
            is_wanted = len(fit.targets) < fewest or significance > GRID_LOSS * needed
            hidden = hidden_target(
                problem, detector, fit, spectrum, barred, steady, thorough or grown or is_wanted
            )
            if not is_wanted or (hidden[0] >= 0 and not looked):
                peak, looked = hidden, True
        if peak[0] < 0:
            if len(fit.targets) >= fewest:
                break
            peak = len(fit.targets) % len(barred), len(fit.targets) % len(spectrum.by_beam)
        if not _has_time(problem, len(fit.targets) + 1, _NEW_PASSES):
            cut_short = True
            break
        places = places_to_try(problem, detector, spectrum, *peak)
        if spectrum.gains[peak] > _STRONG:
            places = with_plain_beam(problem, detector, fit, places, peak[0])
        trial = _with_peak(problem, detector, fit, places, steady)
        passes += trial.passes
        if _cancels(trial.targets) and (len(fit.targets) >= fewest or attempt < 2 * room):
            for offset in range(-1, 2):
                barred[(peak[0] + offset) % len(barred)] = True
            continue
        fit, grown = trial, True
        if not _failing(fit.targets)[0] and _lines(fit.targets) >= _lines(sound.targets):
            sound = fit
        spectrum, doubts = _search(problem, detector, fit), level_doubts(problem, detector, fit)
    if grown:
        count, (fit, more) = len(fit.targets), _pruned(problem, detector, fit, known, fewest, steady, True)
        passes += more
        if detector.lone and len(fit.targets) < count:
            spectrum = _search(problem, detector, fit)
        # Among many fluctuating targets, a strong line can end up as part of a weaker one's fluctuation.
        if not detector.lone and _lines(fit.targets) < _lines(sound.targets) and len(sound.targets) >= fewest:
            fit = sound
    for j in range(len(fit.targets)):
        is_same = len(fit.targets) <= len(known.targets)
        fit.targets[j].refused = max(refused, first_peak * grown) if is_same else 0.0
    if detector.lone and not _may_be_clutter(problem, detector, fit.targets):
        first, first_doubts = spectrum, doubts
    return by_reference(Selection(fit, first, first_doubts, first_peak, cut_short, passes))


@subkernel
def _has_time(problem: Problem, count: int, passes: int) -> bool:
    return bool(problem.left_s[0] > passes * pass_s(problem, count, count))


@subkernel
def _search(problem: Problem, detector: Detector, fit: Fit) -> Spectrum:
    problem.left_s[0] -= search_s(problem, detector.grid)
    return search(problem.whitening, detector.grid, detector.responses, fit.levels.roots, fit.residual)


@subkernel
def _bar_dopplers(detector: Detector, targets: Targets, barred: BoolArray) -> None:
    """Bar the bins within about a resolution cell of the targets' Dopplers."""
    for j in range(len(targets)):
        for offset in range(-2, 3):
            barred[(nearest_bin(detector.grid, targets[j].place[DOPPLER]) + offset) % len(barred)] = True


@subkernel
def _may_be_clutter(problem: Problem, detector: Detector, targets: Targets) -> bool:
    """Return whether all new targets are weak, and lie within the Doppler spectrum of the clutter."""
    for j in range(len(targets)):
        is_plain = (
            targets[j].clutter_class < CLEAR_CLASSES or targets[j].margin > 2 * detector.thresholds.line
        )
        if is_plain and not targets[j].held:
            return False
    return len(problem.whitening.temporal) > 0 or problem.whitening.fold > 1


@subkernel
def _failing(targets: Targets) -> tuple[int, float]:
    """Return how many targets fail, and the least margin."""
    count, least = 0, np.inf
    for j in range(len(targets)):
        count += targets[j].margin < 0.0
        least = min(least, targets[j].margin)
    return count, least


@subkernel
def _lines(targets: Targets) -> int:
    """Return how many lines pass."""
    count = 0
    for j in range(len(targets)):
        count += targets[j].is_line and targets[j].margin >= 0.0
    return count


@subkernel
def _cancels(targets: Targets) -> bool:
    for j in range(len(targets)):  # noqa: SIM110 (Numba compiles no generator)
        if targets[j].cancels:
            return True
    return False


@subkernel
def _pruned(
    problem: Problem, detector: Detector, fit: Fit, known: Fit, fewest: int, steady: bool, last: bool
) -> tuple[Fit, int]:
    """Remove the targets that fail, the worst first; also return the passes that this took.

    A cell's strongest peak may stay although it is no point, for its neighbours in range to decide. Where
    the `last` pruning leaves just the targets of the fit that was `known` before, that one is returned.
    """
    passes, thresholds = 0, detector.thresholds
    while True:
        worst, least = -1, 0.0
        for j in range(len(fit.targets)):
            target, passed_by = fit.targets[j], fit.targets[j].margin
            is_peak = not j and (steady or not detector.lone) and target.peak_significance > thresholds.line
            cancels = target.cancels and not (last and len(fit.targets) <= fewest)
            if cancels or (passed_by < least and not is_peak and len(fit.targets) > fewest):
                worst, least = j, -np.inf if cancels else passed_by
        if worst < 0:
            break
        starts, same = np.empty(len(fit.targets) - 1, TARGET), 0
        for j in range(len(starts)):
            starts[j] = fit.targets[j + (j >= worst)]
            same += starts[j].held
        if last and not detector.lone and same == len(starts) == len(known.targets):
            return known, passes
        levels = fit.levels if len(starts) else first_levels(problem, starts)
        fit = _refit(problem, detector, starts, levels, steady)
        passes += fit.passes
    return fit, passes


@subkernel
def _with_peak(problem: Problem, detector: Detector, fit: Fit, places: FloatArray, steady: bool) -> Fit:
    """Return the fit with one more target, at whichever of the places leaves the least energy."""
    best, least = fit, np.nan
    for place in places:
        starts = np.zeros(len(fit.targets) + 1, TARGET)
        for j in range(len(fit.targets)):
            starts[j] = fit.targets[j]
            if starts[j].is_line:  # what passed for its fluctuation may be the new line
                starts[j].fluctuation = starts[j].chirp_fluctuation = 0.0
        for p in range(3):
            starts[-1].place[p], starts[-1].origin[p] = place[p], np.nan
        trial, left = _refit(problem, detector, starts, fit.levels, steady), 0.0
        for k in range(len(problem.data)):
            for i in range(problem.data.shape[1] if fit.levels.roots[k, 0] else 0):
                left += (
                    power(trial.remainder[k, i]) * (fit.levels.roots[k, i] / trial.levels.roots[k, i]) ** 2
                )
        if place[DOPPLER] != places[0, DOPPLER]:
            left += _ALIAS_ODDS
            for j in range(len(starts)):
                beyond = abs(trial.targets[j].place[DOPPLER] - place[DOPPLER]) < 0.25
                left += np.inf if beyond and not _may_be_fast(detector, trial.targets, j) else 0.0
        if not left >= least:
            best, least = trial, left
    return best


@subkernel
def _may_be_fast(detector: Detector, targets: Targets, j: int) -> bool:
    """Return whether a target fits as a point, and plainly moves: few speeds alias exactly to zero."""
    doppler = targets[j].place[DOPPLER]
    moves = (doppler - np.rint(doppler)) ** 2 > OUTLIER**2 * targets[j].variance[DOPPLER]
    return bool(moves and targets[j].error <= detector.worst_error)


@subkernel
def _refit(problem: Problem, detector: Detector, starts: Targets, levels: Levels, steady: bool) -> Fit:
    """Fit and assess some targets, the strongest first."""
    if not len(starts):
        return without_targets(problem, starts, levels)
    fit = maximise(problem, starts, levels)
    if _sort(fit.targets):
        fit = maximise(problem, fit.targets, fit.levels)
    assess(problem, detector, fit, steady)
    return fit


@subkernel
def _sort(targets: Targets) -> bool:
    """Move each target ahead of those that are clearly weaker, and return whether any moved."""
    moved, spare = False, np.empty(1, TARGET)
    for last in range(1, len(targets)):
        for j in range(last, 0, -1):
            if targets[j].power > 1.5 * targets[j - 1].power:
                spare[0], moved = targets[j], True
                targets[j] = targets[j - 1]
                targets[j - 1] = spare[0]
    return moved
