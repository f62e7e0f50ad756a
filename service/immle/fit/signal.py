"""The targets' echoes in the whitened basis: a wave along the snapshots times a vector across them."""

import math
from typing import NamedTuple

import numpy as np

from immle._compile import subkernel
from immle._types import ComplexArray, FloatArray
from immle.array.geometry import Manifold
from immle.clutter.whitening import Whitening, along_pulses
from immle.fit.problem import DOPPLER, Problem, Targets
from immle.kernels.algebra import energy, overlap, phasor, power, product, scaled, steering_vectors, zeros
from immle.kernels.reference import by_reference


class Signals(NamedTuple):
    """The parts of K targets' echoes.

    Attributes:
        steering: [K, channels], as the array sees them.
        vectors: [K, 4, fold, dimensions]. The same in the whitened basis, then its derivatives in `place`.
        lines: [K, 2, snapshots, fold]. The Doppler line times its amplitude, then its derivative.
    """

    steering: ComplexArray
    vectors: ComplexArray
    lines: ComplexArray


@subkernel
def places_of(targets: Targets) -> FloatArray:
    """Return [K, 3]."""
    places = np.empty((len(targets), 3))
    for j in range(len(targets)):
        for p in range(3):
            places[j, p] = targets[j].place[p]
    return places


@subkernel
def steering_at(manifold: Manifold, places: FloatArray) -> ComplexArray:
    """Return [K, channels], with zeros for the dead channels."""
    steering, live = steering_vectors(places, manifold.paths), manifold.live
    for j in range(len(places)):
        for c in range(steering.shape[1]):
            steering[j, c] = scaled(steering[j, c], live[c])
    return steering


@subkernel
def whitened_vectors(whitening: Whitening, rows: ComplexArray) -> ComplexArray:
    """Return [rows, fold, dimensions]: what each row of channels gives at each pulse of a snapshot."""
    (count, channels), fold, dimensions = rows.shape, whitening.fold, whitening.clutter.shape[1]
    vectors = np.empty((count, fold, dimensions), np.complex128)
    for offset in range(fold):
        part = whitening.spatial[offset * channels : (offset + 1) * channels]
        mixed = product(rows, part) if len(part) and count else rows
        for row in range(count):
            for i in range(dimensions):
                vectors[row, offset, i] = mixed[row, i]
    return vectors


@subkernel
def signals_of(problem: Problem, targets: Targets) -> Signals:
    """Return the parts of the targets' echoes."""
    whitening, paths = problem.whitening, problem.manifold.paths
    count, pulses, fold = len(targets), len(whitening.usable), whitening.fold
    steering = steering_at(problem.manifold, places_of(targets))
    rows, waves, middle = zeros(4 * count, paths.shape[1]), zeros(pulses, 2 * count), 0.5 * (pulses - 1)
    for j in range(count):
        for c in range(paths.shape[1]):
            rows[4 * j, c] = steering[j, c]
            for p in range(3):
                rows[4 * j + 1 + p, c] = scaled(1j * steering[j, c], paths[p, c])
        turn = 2.0 * math.pi * targets[j].place[DOPPLER]
        value, advance = targets[j].amplitude * phasor(-turn * middle), phasor(turn)
        for pulse in range(pulses):
            waves[pulse, 2 * j] = value
            waves[pulse, 2 * j + 1] = scaled(1j * value, 2.0 * math.pi * (pulse - middle))
            value *= advance
    waves = along_pulses(whitening, waves)
    lines = np.empty((count, 2, len(waves), fold), np.complex128)
    for column in range(2 * count):
        for k in range(len(waves)):
            for offset in range(fold):
                lines[column // 2, column % 2, k, offset] = waves[k, 2 * count * offset + column]
    vectors = whitened_vectors(whitening, rows).reshape(count, 4, fold, whitening.clutter.shape[1])
    return by_reference(Signals(steering, vectors, lines))


@subkernel
def add_echo(total: ComplexArray, wave: ComplexArray, vector: ComplexArray, roots: FloatArray) -> None:
    """Add (wave · vector) ⊙ roots to `total`."""
    for offset in range(len(vector)):
        for k in range(len(total)):
            value = wave[k, offset]
            for i in range(total.shape[1]):
                total[k, i] += value * scaled(vector[offset, i], roots[k, i])


@subkernel
def likeness(some: ComplexArray, other: ComplexArray) -> float:
    """Return the squared correlation of two matrices; 0 if either is zero."""
    norms = math.sqrt(energy(some)) * math.sqrt(energy(other))
    return power(scaled(overlap(some, other), 1.0 / norms)) if norms > 0.0 else 0.0


@subkernel
def dopplers_apart(doppler: float, other: float, manifold: Manifold) -> float:
    """Return the distance of two Dopplers in resolution cells, the short way round."""
    return float(abs(doppler - other - np.rint(doppler - other)) / manifold.resolutions[DOPPLER])


@subkernel
def line_likeness(cells_apart: float) -> float:
    """Return the squared correlation of two lines, within its main lobe."""
    phase = math.pi * cells_apart
    return 0.0 if cells_apart >= 1.0 else (math.sin(phase) / phase) ** 2 if phase else 1.0


@subkernel
def echo_likeness(
    places: FloatArray, steering: ComplexArray, j: int, other: int, manifold: Manifold
) -> float:
    """Return the squared correlation of the echoes at two of some places, given `steering_at` those."""
    in_time = line_likeness(dopplers_apart(places[j, DOPPLER], places[other, DOPPLER], manifold))
    total, live = 0j, 0.0
    for c in range(steering.shape[1] if in_time else 0):
        total, live = total + steering[j, c].conjugate() * steering[other, c], live + power(steering[j, c])
    return in_time * power(total) / live**2 if in_time else 0.0
