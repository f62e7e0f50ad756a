"""The adaptive matched filter over all angles and Dopplers of one range cell."""

import math
from typing import NamedTuple

import numpy as np

from immle._compile import kernel, subkernel
from immle._types import ComplexArray, FloatArray, IntArray, SingleArray, SingleComplexArray
from immle.array.geometry import Geometry, Grid
from immle.clutter import tail
from immle.clutter.whitening import Whitening, to_channels, to_pulses
from immle.detection.sparse import refined
from immle.fit.gauss_newton import SLOWEST
from immle.kernels.algebra import fourier, power, single, weighted
from immle.kernels.reference import by_reference
from immle.sizes import sectors_of

_RUN = 1e200  # a product of means is taken to its logarithm once it is this far from 1


class Responses(NamedTuple):
    """The energy that a unit line at each point of the grid puts into the whitened basis.

    Attributes:
        transform: [bins, snapshots], from the clutter's temporal basis to Doppler. Empty without one.
        temporal: [bins, snapshots], or one row for all bins.
        spatial: [sectors, dimensions, beams]. A sector is a run of bins. Empty for white noise.
        factors: For each bin, what makes up for the removal of static returns; 0 where too little is left.
        classes: [bins, beams], each point's class in `tail`.
    """

    transform: SingleComplexArray
    temporal: SingleArray
    spatial: SingleArray
    factors: FloatArray
    classes: np.ndarray


class Spectrum(NamedTuple):
    """One search.

    Attributes:
        gains: [bins, beams], |sᴴR⁻¹x|² / sᴴR⁻¹s: exponential with mean 1 where there is only clutter.
        sines: Those of the beams: the grid's, unless they were `refined`.
        channels: [bins, channels], R⁻¹x at each Doppler, up to a factor.
        by_doppler, by_beam: The mean gain of each bin and of each beam.
        best_beams: That of each bin, by the grid's preference.
    """

    gains: SingleArray
    sines: FloatArray
    channels: SingleComplexArray
    by_doppler: FloatArray
    by_beam: FloatArray
    best_beams: IntArray


def responses_of(whitening: Whitening, geometry: Geometry) -> Responses:
    """Return the responses in one basis."""
    dopplers, (snapshots, dimensions) = geometry.grid.dopplers, whitening.clutter.shape
    transform: np.ndarray = np.zeros((0, 0), np.complex64)
    temporal: np.ndarray = np.ones((1, snapshots), np.float32)
    factors: np.ndarray = np.ones(len(dopplers))
    if whitening.remove_static:
        means = np.fft.fft(whitening.usable, len(dopplers)) / whitening.usable.sum()
        factors = (abs(dopplers) * geometry.pulses >= SLOWEST) / np.maximum(1 - abs(means) ** 2, 1e-3)
    if whitening.temporal.size:
        rows = whitening.temporal * whitening.usable
        if whitening.remove_static:
            rows = rows - rows.sum(1, keepdims=True) * whitening.usable / whitening.usable.sum()
        transform = np.fft.fft(rows.conj().T, len(dopplers), axis=0).astype(np.complex64, order="C")
        temporal, factors = abs(transform) ** 2, np.sign(factors)
    spatial, beams = _spatial_responses(whitening, geometry), len(geometry.grid.sines)
    background = np.repeat(whitening.present, dimensions).reshape(snapshots, dimensions).astype(np.float32)
    clear = _norms(temporal, spatial, background, beams)
    cluttered = _norms(temporal, spatial, (background / (1 + whitening.clutter)).astype(np.float32), beams)
    classes = tail.CLASS_EDGES.searchsorted(clear / np.maximum(cluttered, 1e-30) - 1).astype(np.int8)
    return Responses(transform, temporal, spatial, factors, classes.repeat(len(dopplers) // len(classes), 0))


def _spatial_responses(whitening: Whitening, geometry: Geometry) -> SingleArray:
    if not whitening.spatial.size:
        return np.zeros((0, 0, 0), np.float32)
    sines, dopplers, dimensions = geometry.grid.sines, geometry.grid.dopplers, whitening.spatial.shape[1]
    varies = whitening.fold > 1 or geometry.manifold.turns > 1
    sectors = sectors_of(len(dopplers), dimensions * len(sines)) if varies else 1
    by_offset = whitening.spatial.reshape(whitening.fold, -1)
    middles, steering = dopplers.reshape(sectors, -1).mean(1), geometry.steering(sines).astype(np.complex64)
    folded = np.exp(2j * np.pi * np.outer(middles, np.arange(whitening.fold))) @ by_offset
    delays = np.exp(1j * np.outer(middles, geometry.manifold.paths[2]))
    bases = (folded.reshape(sectors, -1, dimensions) * delays[..., None]).astype(np.complex64)
    return np.ascontiguousarray(abs(bases.transpose(0, 2, 1) @ steering.T) ** 2)


@kernel
def _norms(temporal: SingleArray, spatial: SingleArray, weights: SingleArray, beams: int) -> SingleArray:
    """Return sᴴR⁻¹s, [runs of equal bins, beams], where R⁻¹ is `weights` in the whitened basis."""
    by_bin = np.dot(temporal, weights)
    if len(spatial) == 1:
        return np.dot(by_bin, spatial[0])
    norms = np.zeros((max(len(temporal), len(spatial)), beams), np.float32)
    for run in range(len(norms)):
        row, sector, total = (
            run * len(by_bin) // len(norms),
            run * len(spatial) // len(norms),
            np.float32(0.0),
        )
        for i in range(by_bin.shape[1]):
            total += by_bin[row, i]
            for beam in range(beams if len(spatial) else 0):
                norms[run, beam] += by_bin[row, i] * spatial[sector, i, beam]
        for beam in range(0 if len(spatial) else beams):
            norms[run, beam] = total
    return norms


@subkernel
def beam_outputs(grid: Grid, rows: SingleComplexArray) -> SingleComplexArray:
    """Return [rows, beams]. A large bistatic array forms its two sides one after the other."""
    if len(grid.outer) == 1:
        return np.dot(_merged(rows, grid.elements, len(grid.inner)), grid.inner)
    transmitters, run = grid.outer.shape[1], grid.inner.shape[1]
    received = np.dot(rows.reshape(len(rows) * transmitters, len(grid.inner)), grid.inner)
    outputs = np.empty((len(rows), len(grid.outer), run), np.complex64)
    for row in range(len(rows)):
        np.dot(grid.outer, received[row * transmitters : (row + 1) * transmitters], outputs[row])
    return outputs.reshape(len(rows), len(grid.outer) * run)


@subkernel
def _merged(rows: SingleComplexArray, elements: IntArray, count: int) -> SingleComplexArray:
    """Return the rows with the channels of each virtual element added up."""
    if count == len(elements):
        return rows
    merged = np.zeros((len(rows), count), np.complex64)
    for row in range(len(rows)):
        for c, element in enumerate(elements):
            merged[row, element] += rows[row, c]
    return merged


@subkernel
def search(
    whitening: Whitening, grid: Grid, responses: Responses, roots: FloatArray, residual: ComplexArray
) -> Spectrum:
    """Search a `residual` that has been whitened by `roots`."""
    largest, weights = 1e-300, np.empty(roots.shape, np.float32)
    for k in range(len(roots)):
        largest = max(largest, roots[k, -1])
    for k in range(len(roots)):
        for i in range(roots.shape[1]):
            weights[k, i] = (roots[k, i] / largest) ** 2
    channels = _by_doppler(whitening, grid, responses, weighted(residual, roots), 1.0 / largest)
    outputs = beam_outputs(grid, channels)
    (bins, beams), factors, preference = outputs.shape, responses.factors, grid.preference
    norms, gains = (
        _norms(responses.temporal, responses.spatial, weights, beams),
        np.empty((bins, beams), np.float32),
    )
    by_doppler, by_beam, best_beams = np.empty(bins), np.zeros(beams), np.empty(bins, np.int64)
    for f in range(bins):
        run, factor, total = f // (bins // len(norms)), np.float32(factors[f]), np.float32(0.0)
        for beam in range(beams):
            gains[f, beam] = factor * power(outputs[f, beam]) / (norms[run, beam] + np.float32(1e-30))
            total += gains[f, beam]
        by_doppler[f] = total / beams
    sines = refined(grid, channels, _scales(factors, norms), gains) if len(grid.sides.dods) else grid.sines
    for f in range(bins):
        for beam in range(beams):
            by_beam[beam] += gains[f, beam] / bins
    for f in range(bins):
        best, most = 0, 0.0
        for beam in range(beams):
            preferred = gains[f, beam] * preference[beam]
            best, most = beam if preferred > most else best, max(preferred, most)
        best_beams[f] = best
    return by_reference(Spectrum(gains, sines, channels, by_doppler, by_beam, best_beams))


@subkernel
def _scales(factors: FloatArray, norms: SingleArray) -> FloatArray:
    """Return each bin's factor over its mean norm."""
    scales = np.empty(len(factors))
    for f in range(len(factors)):
        total = 1e-30
        for beam in range(norms.shape[1]):
            total += norms[f // (len(factors) // len(norms)), beam]
        scales[f] = factors[f] * norms.shape[1] / total
    return scales


@subkernel
def _by_doppler(
    whitening: Whitening, grid: Grid, responses: Responses, snapshots: ComplexArray, scale: float
) -> SingleComplexArray:
    """Return [bins, channels]: the Doppler transform of the pulses of some snapshots, times `scale`."""
    if len(responses.transform):
        channels = np.dot(
            responses.transform, single(to_channels(whitening, snapshots), scale, len(snapshots))
        )
    else:
        channels = fourier(single(to_pulses(whitening, snapshots), scale, len(grid.twiddles)), grid.twiddles)
    delays = grid.delays
    for f in range(len(delays)):
        for c in range(channels.shape[1]):
            channels[f, c] *= delays[f, c]
    return channels


@subkernel
def unevenness(means: FloatArray) -> float:
    """Return the log of the arithmetic over the geometric mean of the positive values."""
    count, total, logs, product = 0.0, 0.0, 0.0, 1.0
    for mean in means:
        if mean > 0.0:
            count, total, product = count + 1.0, total + mean, product * mean
        if not 1.0 / _RUN < product < _RUN:
            logs, product = logs + math.log(product), 1.0
    return math.log(total / count) - (logs + math.log(product)) / count if count else 0.0
