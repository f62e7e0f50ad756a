"""Carry over a memory of layout 1, which release 0.1.0 saved.

That has, for each stretch, Σ, a histogram of the pulses' whitened energies and a prediction filter along the
pulses. They become the sums that the same clutter would have left here.
"""

import hashlib
import math

import numpy as np
from scipy.linalg import toeplitz

from immle._types import ComplexArray
from immle.clutter import covariance, law, learning
from immle.clutter.model import Model, Moments, Status, Sums
from immle.detection.starts import START
from immle.radar import Cpi
from immle.settings import Settings
from immle.sizes import MOST_PULSES
from immle.state import Memory
from immle.streaming.memory import Learnt
from immle.streaming.plan import Plan

_AGE, _UNIT, _CPIS, _PULSES = 0, 4, 6, 7  # the entries of its tally


def from_release(memory: Memory, plan: Plan, cpi: Cpi, settings: Settings, counted: bool) -> Memory:
    """Return the memory in today's layout; empty unless it is of layout 1 and of this stream."""
    if cpi.radar.is_planar or memory["key"].item() != _released_key(cpi, settings, counted):
        return {}
    own = {
        name: array for name, array in memory.items() if name.startswith("immle.")
    }  # those of IMMLE itself
    prefixes = [""] if cpi.samples.ndim == 3 else [f"{cells.start}." for cells in plan.stretches]
    if not any(prefix + "tally" in memory for prefix in prefixes):
        return own
    models = {
        index: _model(memory, prefix, plan)
        for index, prefix in enumerate(prefixes)
        if prefix + "tally" in memory
    }
    tables = {
        int(name.removesuffix("targets").rstrip(".") or 0): memory[name]
        for name in memory
        if name.endswith("targets")
    }
    starts = np.zeros(sum(map(len, tables.values())), START)
    if len(starts):
        starts["cell"] = [cell for cell in sorted(tables) for _ in tables[cell]]
        starts["place"] = starts["origin"] = np.concatenate([tables[cell][:, :3] for cell in sorted(tables)])
    dead = tuple(sorted(set(range(plan.geometry.channels)) - set(plan.geometry.live.tolist())))
    cpis = max(int(model.status.age) for model in models.values())
    return Learnt(models, dead, 0, cpis, starts).to_arrays() | own


def _released_key(cpi: Cpi, settings: Settings, counted: bool) -> int:
    """Return the digest that layout 1 holds, which is that of Python's notation for these facts."""
    radar, confined = cpi.radar, counted and settings.field_of_view_deg != (-90.0, 90.0)
    array = radar.tx, radar.rx, radar.monostatic, radar.tdm
    corrections = radar.channel_order, radar.conjugate, radar.calibration
    choices = settings.estimator, settings.field_of_view_deg, settings.remove_static, confined
    facts = repr((1, cpi.samples.shape, array, corrections, choices))
    return int.from_bytes(hashlib.sha256(facts.encode()).digest()[:8], "little", signed=True)


def _model(memory: Memory, prefix: str, plan: Plan) -> Model:
    tally, histogram, live = memory[prefix + "tally"], memory[prefix + "histogram"], plan.geometry.live
    speckle, pulses = memory[prefix + "covariance"][np.ix_(live, live)], plan.geometry.pulses
    log_determinant = np.linalg.slogdet(speckle)[1] / len(live)
    speckle, log_unit = speckle * math.exp(-log_determinant), math.log(tally[_UNIT]) + log_determinant

    counts, samples = histogram[0], float(tally[_PULSES])
    places = histogram[1] / np.maximum(counts, 1e-300)
    mean = float(counts @ places / counts.sum())
    variance, cells = float(counts @ (places - mean) ** 2 / counts.sum()), samples / pulses
    centred = np.zeros_like(histogram)
    for place, count in zip(places - mean, counts, strict=True):
        law.deposit(centred, place, count)

    temporal, spectrum = Sums().temporal, covariance.NO_BASIS
    if 1 < pulses <= MOST_PULSES:
        temporal = _along_pulses(memory[prefix + "taps"][-1], pulses, plan.remove_static) * (
            samples * len(live) / pulses
        )
        spectrum = covariance.doppler_spectrum(temporal, cells * len(live), plan.remove_static)
    share = (
        1 / (1 + spectrum.clutter.mean()) if spectrum.clutter.size else 1.0
    )  # the background's, of the power
    level, cpis = mean + log_unit + math.log(share), float(tally[_CPIS])
    power = tally[_UNIT] * float(counts @ np.exp(places) / counts.sum())
    moments = Moments(
        cpis=cpis,
        cells=cells,
        quiet_samples=samples,
        loud_samples=cells * bool(spectrum.clutter.size),
        temporal_samples=cells * len(live),
        power=cells * power,
        level=cells * level,
        level_squared=cells * (level**2 + variance / pulses),
        snapshot_variance=cells * variance,
        median_level=cpis * level,
        median_level_squared=cpis * (level**2 + 1),  # the doubt fades as new CPIs come
        unevenness_squared=cpis,
    )
    loud = speckle * (cells / share) if spectrum.clutter.size else Sums().loud
    sums = Sums(
        speckle * samples, loud, temporal=temporal, snapshot_energies=centred, pulse_energies=histogram
    )
    model = Model.white(len(live), 1.0, 1.0, 2.0)._replace(
        status=Status(age=1, log_pulse_unit=log_unit), sums=sums._replace(moments=np.array(moments))
    )
    model = learning.refitted(model, plan.settings.family, plan.remove_static, pulses, 1.0, plan.lone)
    return model._replace(status=model.status._replace(age=float(tally[_AGE])))


def _along_pulses(taps: ComplexArray, pulses: int, remove_static: bool) -> ComplexArray:
    """Return the covariance, of unit power, of the autoregression that a prediction filter whitens."""
    lags = np.fft.ifft(abs(np.fft.fft(taps, 4096)) ** -2.0)[:pulses]
    matrix = toeplitz(lags / lags[0])
    removal = np.eye(pulses) - remove_static / pulses
    return (removal @ matrix @ removal).astype(complex)
