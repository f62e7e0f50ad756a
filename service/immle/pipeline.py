"""`step`, the one function that turns a CPI into an answer, and the short ways to call it."""

import hashlib
import json
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from immle import limits, tracking
from immle._types import FloatArray, IntArray
from immle.array.clipping import clipped_share
from immle.array.screening import Screened, corrected, screened
from immle.radar import Cpi, Radar
from immle.results import Result, Tail
from immle.settings import Settings
from immle.state import Memory, State
from immle.streaming import cpi as streaming
from immle.streaming import migration, views
from immle.streaming.memory import LazyMemory, Learnt
from immle.streaming.plan import Plan, plan_of
from immle.tracking.assignment import assign

_DEFAULTS = Settings()
_COLD = State()
_MEMORY_LAYOUT = 2  # stored states carry a digest of this; a new layout needs a step in `migration`


def step(state: State | None, cpi: Cpi, settings: Settings = _DEFAULTS) -> tuple[State, Result]:
    """Estimate and track the targets of one CPI; `state` is what the last call returned, or None.

    A CPI that cannot be used raises a `ValueError`. One of another shape or radar starts the clutter afresh.
    """
    state = state or _COLD
    memory, found = measure(state.memory, cpi, settings)
    tracker, tracks = tracking.update(state.tracker, found.targets, cpi.time_ns, cpi.radar, settings)
    return State(memory, tracker), replace(found, tracks=tracks)


def measure(memory: Memory, cpi: Cpi, settings: Settings) -> tuple[Memory, Result]:
    """Do the part of `step` that comes before tracking."""
    count = settings.num_targets if cpi.num_targets is None else cpi.num_targets
    key, ranged = _key(cpi.radar, cpi.samples.shape, settings, count), cpi.samples.ndim == 4
    plan, samples = _prepared(cpi, settings, count is not None)
    if memory.get("key", key).item() != key.item():
        memory = migration.from_release(memory, plan, cpi, settings, count is not None)
    if settings.estimator == "streaming":
        learnt, result = streaming.measure(plan, Learnt.from_arrays(memory), samples, count, ranged)
        memory = LazyMemory(learnt, key)
    else:
        from immle.classic import cells  # its kernels load only for those who ask for them

        memory, result = cells.measure(plan, memory, samples, count, ranged)
        memory = {**memory, "key": key}
    if clipped := clipped_share(cpi.samples):
        result = replace(result, health=replace(result.health, clipped_share=clipped))
    return memory, result


def _prepared(cpi: Cpi, settings: Settings, counted: bool) -> tuple[Plan, Screened]:
    data = corrected(cpi.samples, cpi.radar)
    samples = screened(data if data.ndim == 3 else data[None], settings.exclude_channels)
    return plan_of(cpi.radar, settings, *samples.data.shape[:2], counted, samples.dead), samples


@lru_cache(maxsize=1024)
def _key(radar: Radar, shape: tuple[int, ...], settings: Settings, count: int | None) -> IntArray:
    """Return a digest of all that a memory depends on, for CPIs that are within the limits."""
    limits.check(radar, shape, settings, count)
    counted = count is not None
    confined = counted and settings.field_of_view_deg != _DEFAULTS.field_of_view_deg
    factors = [(factor.real, factor.imag) for factor in radar.calibration or ()]
    array = (
        radar.tx,
        radar.rx,
        bool(radar.monostatic),
        bool(radar.tdm),
        radar.channel_order,
        bool(radar.conjugate),
    )
    choices = settings.estimator, settings.field_of_view_deg, bool(settings.remove_static), confined
    planar = [radar.tx_height, radar.rx_height, settings.elevation_view_deg, counted] * radar.is_planar
    facts = json.dumps([_MEMORY_LAYOUT, shape, array, factors, choices, *planar])
    return np.frombuffer(hashlib.sha256(facts.encode()).digest()[:8], "<i8")


def estimate(
    samples: ArrayLike, tx: ArrayLike, rx: ArrayLike, monostatic: bool = False, **settings: Any
) -> Result:
    """Estimate the targets of one array of samples, cold. Further keywords are those of `Settings`."""
    radar = Radar(tuple(np.ravel(tx)), tuple(np.ravel(rx)), monostatic)
    return step(None, Cpi(np.asarray(samples), radar), Settings(**settings))[1]


def clutter_tail(state: State) -> Tail | None:
    """Return the measured amplitude tail beside the fitted and the Gaussian one; None where none is kept."""
    models = list(Learnt.from_arrays(state.memory).models.values())
    return views.tail(models[len(models) // 2]) if models else None


def likelihood_map(
    state: State | None, cpi: Cpi, settings: Settings, angles_deg: FloatArray, range_bin: int | None = None
) -> FloatArray:
    """Return the log-likelihood gain of one target at each [DOD, DOA] of `angles_deg` squared.

    For a planar array it is at each [elevation, azimuth]. The clutter is that which the streaming estimator
    has after this CPI.
    """
    settings, cell = replace(settings, estimator="streaming"), range_bin or 0
    learnt = Learnt.from_arrays(measure((state or _COLD).memory, cpi, settings)[0])
    plan, samples = _prepared(cpi, settings, False)
    model = learnt.models.get(plan.stretch_of(cell))
    if model is None or learnt.dead != samples.dead:
        return np.zeros((len(angles_deg), len(angles_deg)))
    return views.likelihood_map(plan, model, samples.data[cell], samples.pulses, angles_deg)


def warm_up(settings: Settings = _DEFAULTS) -> None:
    """Compile or load every kernel of the settings' estimator, so that the next CPI runs at full speed."""
    radar, random = Radar((0, 0.5), (0, 0.5, 1)), np.random.default_rng(0)
    cell = random.normal(size=(8, 2, 6)).view(complex) + 30
    settings, state = Settings(estimator=settings.estimator), None
    for samples in cell, cell.astype(np.complex64):
        state = step(state, Cpi(samples, radar), settings)[0]
    clutter_tail(state or _COLD)
    cube = random.normal(size=(16, 8, 2, 6)).view(complex)
    cube[5] += 30
    step(None, Cpi(cube, radar))  # whose target is taken out of the other cells
    for precision in np.complex64, np.complex128:
        clipped_share(np.array([1 - 1j], precision))
    assign(np.zeros((1, 1)))  # which tracks in metres call from Python
