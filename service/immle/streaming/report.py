"""Turn fitted targets into the user's, in degrees and metres."""

import cmath
import math
from typing import Any

import numpy as np

from immle._types import IntArray, reader_of
from immle.array.directions import Direction, direction_of
from immle.clutter import tail
from immle.clutter.model import Model
from immle.detection.significance import CLEAN_SHARE, POINT, WORST_ERROR
from immle.fit.problem import DOPPLER, TARGET
from immle.radar import Radar
from immle.results import Target
from immle.streaming.plan import Plan
from immle.streaming.scan import Scan
from immle.tracking.positions import located

_ANYWHERE = 1 / 3, 1 / 3, 1 / 12  # the variances of two random sines and a random Doppler
_CERTAIN, _CERTAIN_IN_CLUTTER = 2.0, 5.0  # times the threshold; a burst of real sea clutter reaches 2
_YOUNG = 8  # CPIs, before which a lone cell does not know how far its clutter's spectrum reaches

_each_of = reader_of(
    TARGET,
    *("cell", "place", "amplitude", "variance", "covariance", "power", "gain", "beam", "beam_freedom"),
    *("is_line", "significance", "clutter_class", "error"),
)


def targets_of(scan: Scan, count: int | None, ranged: bool) -> tuple[Target, ...]:
    """Return the targets to report, but for those outside the field of view."""
    plan, verdict, found, correlations = scan.plan, scan.verdict, [], []
    indices = (verdict.passes & verdict.distinct).nonzero()[0] if count is None else _likeliest(scan, count)
    stretch = range(0)
    for index, fitted in zip(indices.tolist(), _each_of(verdict.targets, indices), strict=True):
        if fitted.cell not in stretch:
            stretch, model = plan.stretches[number := plan.stretch_of(fitted.cell)], scan.used[number]
            widening, levels = _widening(model), model.tails["scale"].tolist()
        level = levels[fitted.clutter_class]  # corrects the level of its clutter
        factor, chance = widening * level, 0.0 if count is None else _chance_of_clutter(plan, fitted)
        variances = [own * factor + chance * _ANYWHERE[p] for p, own in enumerate(fitted.variance.tolist())]
        if seen := direction_of(plan.geometry, fitted.place.tolist(), variances, fitted.covariance * factor):
            more = _line(plan, fitted, variances[DOPPLER], seen.cycles)
            if ranged:
                more |= _range(plan.radar, scan, index, fitted.cell)
            more["doubtful"] = count is None and _is_doubtful(scan, model, fitted)
            found.append(_target(fitted, seen, level, more))
            correlations.append(seen.correlation)
    return located(found, plan.radar, correlations)


def _likeliest(scan: Scan, count: int) -> IntArray:
    """Return `count` indices: of the strongest targets beyond doubt, then of the most significant."""
    plan, verdict, cube = scan.plan, scan.verdict, scan.cube
    targets, reported = verdict.targets, verdict.passes & verdict.distinct
    if len(targets) == count == np.count_nonzero(reported):
        return np.arange(count)
    in_clutter = (targets["clutter_class"] >= tail.CLEAR_CLASSES) & ~cube.steady[targets["cell"]]
    needed = np.where(in_clutter, _CERTAIN_IN_CLUTTER, _CERTAIN) * plan.thresholds.line
    significance = targets["peak_significance"]
    if not _is_rough(plan, scan.used[min(scan.used)]):  # or any wave would pass for a fluctuating point
        significance = np.maximum(significance, targets["significance"])
    certain = reported & (significance > needed)
    if plan.lone:  # with a count, a fluctuation that is spread in angle passes too
        certain &= targets["is_line"] | (targets["beam"] > POINT * targets["beside"])
        certain &= targets["shared_beam"] < targets["power"]  # or it may be part of a stronger one's wave
    forced = cube.fewest
    order = np.lexsort((-targets["margin"], -targets["power"] * certain, ~reported, ~verdict.distinct))
    allowed = reported | (forced[targets["cell"]] > 0) & (verdict.distinct | (len(forced) == 1))
    return np.sort(order[allowed[order]][:count])


def _is_doubtful(scan: Scan, model: Model, fitted: Any) -> bool:
    """Return whether a target is within the clutter's Doppler spectrum, and no stronger than its bursts.

    Until a lone cell knows that spectrum, its peaks pass at any strength. But they fit a point badly.
    """
    plan = scan.plan
    if plan.lone and model.status.age < _YOUNG and fitted.error > CLEAN_SHARE * WORST_ERROR:
        return not scan.cube.steady[fitted.cell]
    if model.is_white or fitted.significance > _CERTAIN_IN_CLUTTER * plan.thresholds.line:
        return False
    is_within = fitted.clutter_class >= tail.CLEAR_CLASSES or _is_rough(plan, model)
    return bool(is_within and not scan.cube.steady[fitted.cell])


def _is_rough(plan: Plan, model: Model) -> bool:
    return plan.lone and not model.is_white and model.status.age < _YOUNG


def _target(fitted: Any, seen: Direction, level: float, more: dict[str, Any]) -> Target:
    gain = fitted.gain
    if not fitted.is_line:  # then the ratio is that of one pulse
        gain = (gain + fitted.beam) / max(fitted.beam_freedom + 1.5, 1.0)
    return Target(
        dod_deg=seen.dod[0],
        doa_deg=seen.doa[0],
        dod_std_deg=seen.dod[1],
        doa_std_deg=seen.doa[1],
        elevation_deg=seen.elevation[0],
        elevation_std_deg=seen.elevation[1],
        ambiguous=seen.ambiguous,
        power=fitted.power,
        snr_db=10 * math.log10(max(gain / level, 1e-3)),
        **more,
    )


def _line(plan: Plan, fitted: Any, variance: float, cycles: float) -> dict[str, Any]:
    """Return the fields of a Doppler line, if the target has one."""
    pulses, turns, doppler = plan.geometry.pulses, plan.geometry.manifold.turns, fitted.place.item(DOPPLER)
    if not (fitted.is_line and pulses > 1):
        return {}
    cycles += doppler * (pulses - 1) / 2
    return {
        "doppler": (doppler + 0.5) % 1 - 0.5,
        "doppler_std": math.sqrt(variance),
        "speed_mps": plan.radar.speed_mps((doppler + turns / 2) % turns - turns / 2),
        "amplitude": fitted.amplitude * cmath.exp(-2j * math.pi * cycles),
    }


def _range(radar: Radar, scan: Scan, index: int, cell: int) -> dict[str, Any]:
    """Return the fields of range. No noise takes a peak from a cell in front of the radar to behind it."""
    if radar.range_bin_m is None:
        return {"range_bin": cell}
    middle_m, verdict = radar.range_start_m + cell * radar.range_bin_m, scan.verdict
    return {
        "range_bin": cell,
        "range_m": max(middle_m + verdict.fractions.item(index) * radar.range_bin_m, min(middle_m, 0.0)),
        "range_std_m": math.sqrt(verdict.fraction_variances[index]) * radar.range_bin_m,
    }


def _widening(model: Model) -> float:
    """Return the factor on the bound: E[h] overstates the information by about 1/MN where the weights are
    uneven, and a covariance learnt from few samples costs some more."""
    channels = len(model.spatial.clutter)
    texture_variance = max(model.status.snapshot_variance - 1 / (channels - 0.5), 0.0)
    uneven = texture_variance / (1 + channels * texture_variance)
    return (1 + uneven) * (1 + channels / (channels + model.moments.quiet_samples))


def _chance_of_clutter(plan: Plan, fitted: Any) -> float:
    """Return the chance that clutter has a higher peak. A target that was asked for may then lie anywhere."""
    log_peaks = math.log(plan.settings.false_alarm_rate) + plan.thresholds.line - fitted.significance
    return math.exp(min(log_peaks, 0.0))
