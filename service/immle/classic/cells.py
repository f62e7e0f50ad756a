"""Run one of the paper's estimators on any CPI.

They need one range cell and the number of its targets. Where either is not given, the streaming estimator
finds it.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from immle.array.geometry import Geometry
from immle.array.screening import Screened
from immle.classic import estimators
from immle.detection.range_response import ANYWHERE_IN_CELL
from immle.results import Health, Result, Target
from immle.state import Memory
from immle.streaming import cpi as streaming
from immle.streaming.memory import Learnt
from immle.streaming.plan import Plan
from immle.tracking.positions import located


def measure(
    plan: Plan, memory: Memory, samples: Screened, count: int | None, ranged: bool
) -> tuple[Memory, Result]:
    """Estimate the targets with `settings.estimator`."""
    if plan.radar.is_planar:
        raise ValueError(
            f"the estimator {plan.settings.estimator} needs level arrays, but these elements differ in "
            'height; use the estimator "streaming"'
        )
    memory, result = _measure_cells(plan, memory, samples, count, ranged)
    return memory, replace(result, targets=located(result.targets, plan.radar))


def _measure_cells(
    plan: Plan, memory: Memory, samples: Screened, count: int | None, ranged: bool
) -> tuple[Memory, Result]:
    most = plan.radar.channels - 1
    if not ranged and count is not None:
        own, result = _measure_cell(plan, memory, samples, 0, count)
        return own, replace(result, health=Health(plan.unexpected(samples.dead)))
    dithered = samples._replace(data=samples.data.copy())
    learnt, found = streaming.measure(plan, Learnt.from_arrays(memory), dithered, count, ranged)
    if not ranged:
        own, result = _measure_cell(plan, memory, samples, 0, min(len(found.targets), most))
        return {**learnt.to_arrays(), **own}, replace(result, warm=found.warm, health=found.health)
    targets: list[Target] = []
    for cell, number in Counter(target.range_bin or 0 for target in found.targets).items():
        result = _measure_cell(plan, {}, samples, cell, min(number, most))[1]
        range_m, cell_m = plan.radar.range_m(cell), plan.radar.range_bin_m
        range_std_m = cell_m and cell_m * math.sqrt(ANYWHERE_IN_CELL)
        targets += (
            replace(t, range_bin=cell, range_m=range_m, range_std_m=range_std_m) for t in result.targets
        )
    return learnt.to_arrays(), replace(found, targets=tuple(targets))


def _measure_cell(
    plan: Plan, memory: Memory, samples: Screened, cell: int, count: int
) -> tuple[Memory, Result]:
    geometry, data, usable = plan.geometry, samples.data[cell], samples.pulses
    if plan.remove_static and usable.sum() > 1:
        data = data - data[usable].mean(0)
    if geometry.manifold.turns > 1:  # with no Doppler to fit, each Doppler bin gets its own phase
        delays = np.exp(-1j * np.outer(np.fft.fftfreq(len(data)), geometry.manifold.paths[2]))
        data = np.fft.ifft(np.fft.fft(data, axis=0) * delays, axis=0)
    memory, result = estimators.measure(
        memory, np.ascontiguousarray(data[usable]), plan.radar, count, plan.settings
    )
    return memory, replace(result, targets=tuple(_folded(target, geometry) for target in result.targets))


def _folded(target: Target, geometry: Geometry) -> Target:
    """Return the target at the alias that the streaming estimator would give, marked if it has others."""
    ambiguous, angles = False, {}
    for name, side in ("dod_deg", geometry.dod), ("doa_deg", geometry.doa):
        if side is not None and (angle := getattr(target, name)) is not None:
            axis = geometry.axes[side]
            sine = axis.fold(np.sin(np.radians(angle)))
            if axis.is_ambiguous(sine):
                ambiguous, angles[name] = True, float(np.degrees(np.arcsin(np.clip(sine, -1, 1))))
    return replace(target, ambiguous=ambiguous, **angles)  # type: ignore[arg-type]
