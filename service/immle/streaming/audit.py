"""Second opinions for a lone cell, which has no neighbours to show what is clutter.

What its first CPIs missed was learnt as clutter, and what they took for a target was not. Each mistake would
confirm itself for ever.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from immle._types import BoolArray, ComplexArray, FloatArray, joined
from immle.array.dither import FLOOR
from immle.array.geometry import Geometry
from immle.clutter.describe import picture_of
from immle.clutter.model import Model
from immle.detection import echoes, points
from immle.detection.points import Aperture
from immle.detection.significance import POINT_IN_KNOWN, STILL_POINT
from immle.detection.starts import NO_STARTS, START, Starts
from immle.fit.problem import DOPPLER, Targets
from immle.streaming.memory import Learnt
from immle.streaming.plan import Plan
from immle.streaming.stretch import Stretch

_LATE_AGES = 256  # audits come at each power of two, and then this often
_ERROR_AGES = 64  # an array error that has lasted longer is believed
_MOST_CHANNELS = 64  # the search of a larger Σ would hold up the stream
_POOLED_POINT = 25.0  # the sharpness of clutter with a correlation of 0.98 between 12 channels
_POOLED_LINE = 4.0  # over angles and Doppler; the ridge of a moving platform has about 2
_CLEAR = 3.0  # times the noise: beside a line there is no more than this
_SIDES = np.array([-1.5, 0.0, 1.5])  # in Doppler cells: the peaks of a line's first sidelobes
_UNMET_AGES = 16  # while a target that was asked for is not found


class Attempt(NamedTuple):
    """What one scan of the present CPI has learnt, and the targets that it has fitted."""

    learnt: Learnt
    targets: Targets


ColdStart = Callable[[Starts], Attempt]
"""Estimates the present CPI from itself, starting from some targets."""


def is_due(age: float, unmet: bool) -> bool:
    """Return whether a model of this age is audited; `unmet` says that too few targets pass."""
    cpis = int(age)
    return cpis > 1 and (not cpis & (cpis - 1) or not cpis % (_UNMET_AGES if unmet else _LATE_AGES))


def audited(warm: Attempt, stretch: Stretch, cold_start: ColdStart) -> Learnt:
    """Return what has been learnt, a fresh start that is better, or the same with more lines to keep out."""
    model, plan = stretch.pooled(warm.learnt.models[0]), stretch.plan
    learnt = warm.learnt._replace(models={0: model})
    if model.joint.clutter.size:
        return _without_lines(learnt, stretch)
    if (ridges := _ridges(model, stretch, warm.targets)).any():
        return cold_start(learnt.starts[~ridges]).learnt
    if len(learnt_points := _points(model, plan, warm.targets)):
        fresh = cold_start(joined((learnt.starts, learnt_points)))
        if _passing(fresh, plan) > _passing(warm, plan):
            return fresh.learnt
    if model.is_white and not stretch.counted:
        return learnt  # there a line that has been learnt still stands out from its beam
    fresh = cold_start(NO_STARTS)
    is_error_gone = 10 * fresh.learnt.array_error.variance() < learnt.array_error.variance()
    if model.status.age <= _ERROR_AGES and is_error_gone:
        return fresh.learnt  # an array's error shows in any CPI, so that was clutter at the targets' Dopplers
    if not model.is_white and _passing(warm, plan) < stretch.cube.fewest.sum() <= _passing(fresh, plan):
        return fresh.learnt  # a strong line that has been learnt would take many memories to fade
    found = fresh.targets
    places = found["place"][found["is_line"] & (found["significance"] > plan.thresholds.line)]
    places = places[~echoes.near(places, learnt.lines["place"], plan.geometry)]
    if not stretch.counted:  # one CPI takes peaks of slow clutter for lines, which would become false targets
        places = places[_is_beside_spectrum(model, places[:, DOPPLER])]
    return learnt._replace(lines=echoes.with_lines(learnt.lines, places, 4 * model.status.age))


def _is_beside_spectrum(model: Model, dopplers: FloatArray) -> BoolArray:
    """Return at which Dopplers Capon's spectrum of the clutter is near its floor, and to both sides too."""
    (vectors, clutter), pulses = model.temporal, len(model.temporal.vectors)
    around = dopplers[:, None, None] + _SIDES[:, None] / max(pulses, 1)
    gains = abs(np.exp(2j * np.pi * around * np.arange(pulses)) @ vectors) ** 2 @ (1 / (1 + clutter))
    return np.asarray((_CLEAR * gains >= pulses).all(1))


def _without_lines(learnt: Learnt, stretch: Stretch) -> Learnt:
    """Take the lines that the joint form has learnt out of it, and keep them out."""
    model, geometry = learnt.models[0], stretch.plan.geometry
    aperture, covariance = Aperture.of(geometry, stretch.plan.fold), np.add(*model.joint.covariances())
    least = _POOLED_LINE * math.exp(2 * math.sqrt(2 / model.moments.joint_samples))
    peaks = points.new_points(covariance, aperture, least, np.zeros((0, 3)))
    if not len(places := peaks.places[peaks.beside < _CLEAR]):
        return learnt
    steering, scatter = aperture.steering(places).T, model.sums.joint
    own = np.linalg.inv(steering.conj().T @ np.linalg.solve(_loaded(scatter), steering))
    sums = model.sums._replace(joint=scatter - steering @ own @ steering.conj().T)
    lines = echoes.with_lines(learnt.lines, places, 4 * model.status.age)
    return learnt._replace(models={0: stretch.refitted(model._replace(sums=sums))}, lines=lines)


def _loaded(covariance: ComplexArray) -> ComplexArray:
    return covariance + FLOOR * np.diag(covariance.diagonal())


def _passing(attempt: Attempt, plan: Plan) -> int:
    return int(np.count_nonzero(attempt.targets["significance"] > plan.thresholds.line))


def _ridges(model: Model, stretch: Stretch, targets: Targets) -> BoolArray:
    """Return which fluctuating targets are points only because the clutter around them has been whitened."""
    ridges, geometry = targets["is_point"] & ~targets["is_line"], stretch.plan.geometry
    if ridges.any():
        covariance = picture_of(model, geometry).covariance[np.ix_(geometry.live, geometry.live)]
        covariance = _with_fluctuations(covariance, model, targets, geometry)
        sharpness = points.climbed(covariance, Aperture.of(geometry), targets["place"][ridges]).sharpness
        # Their power is that of this CPI alone, so allow for one standard deviation.
        least = STILL_POINT if stretch.counted else POINT_IN_KNOWN * math.exp(-1 / math.sqrt(geometry.pulses))
        ridges[ridges] = sharpness < least
    return ridges


def _points(model: Model, plan: Plan, targets: Targets) -> Starts:
    """Return the points in the pooled Σ: fluctuating targets that no one CPI could tell from a ridge."""
    geometry, channels = plan.geometry, len(plan.geometry.live)
    wanted = plan.settings.signal_model != "line" and len(plan.stretches[0]) == 1 and geometry.pulses > 1
    if not (
        wanted and model.is_white and not model.is_noise and model.trust() and channels <= _MOST_CHANNELS
    ):
        return NO_STARTS
    # The sharpness is a ratio of two measured powers; allow for two standard deviations.
    least = _POOLED_POINT * math.exp(2 * math.sqrt(2 / (model.moments.quiet_samples - channels)))
    covariance = _with_fluctuations(model.sums.quiet, model, targets, geometry)
    places = points.new_points(covariance, Aperture.of(geometry), least, targets["place"]).places
    found = np.zeros(min(len(places), plan.settings.max_targets), START)
    found["place"], found["origin"], found["was_point"] = places[: len(found)], np.nan, True
    return found


def _with_fluctuations(
    scatter: ComplexArray, model: Model, targets: Targets, geometry: Geometry
) -> ComplexArray:
    """Return the clutter's scatter at its mean power, with what fluctuating targets took from it."""
    targets = targets[targets["is_point"]]
    powers = np.where(targets["is_line"], targets["fluctuation"], targets["power"])
    steering = geometry.steering(targets["place"][:, :DOPPLER])[:, geometry.live]
    total = scatter * (model.status.mean_power / scatter.diagonal().real.mean())
    return _loaded(total + (steering.T * powers) @ steering.conj())
