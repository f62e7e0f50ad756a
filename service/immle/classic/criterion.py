"""The cost that every estimator here minimises over the angles, and its derivatives.

With the amplitudes v(l) solved for, the paper's marginal likelihood leaves the cost

    -Σₗ ln g(‖P⊥ z̃(l)‖²),

where z̃ is a whitened pulse and P⊥ projects off the whitened steering vectors. A Gaussian texture makes it
least squares; scaled pulses make that weighted; eigenvectors in place of pulses make it MUSIC.
"""

import math
from typing import NamedTuple

import numpy as np

from immle._compile import kernel
from immle._types import ComplexArray, FloatArray
from immle.kernels.algebra import steering_vectors
from immle.kernels.texture import density_and_weight

LEAST_DISTANCE_SQ = 1e-18
"""Added to ‖ρ‖², for data of unit power, so that an exact fit has a finite likelihood."""

_COLLINEAR = 1e-12  # of a steering vector's energy; with less beside the others it is rounding error


class Texture(NamedTuple):
    """The density g: a family of `immle.kernels.texture`, its shape a and scale b, and its dimension MN."""

    family: int
    shape: float
    scale: float
    dimension: int


class Criterion(NamedTuple):
    """Whitened pulses [pulses, channels], the whitener Σ^(-1/2), the phase slopes and the texture."""

    whitened: ComplexArray
    whitener: ComplexArray
    slopes: FloatArray
    texture: Texture


@kernel
def inner(first: ComplexArray, row: int, second: ComplexArray, other: int) -> complex:
    """Return first[row]ᴴ · second[other]."""
    total = 0j
    for c in range(first.shape[1]):
        total += first[row, c].conjugate() * second[other, c]
    return total


@kernel
def _project_off(
    vectors: ComplexArray, row: int, basis: ComplexArray, count: int, parts: ComplexArray
) -> None:
    """Remove from vectors[row] its parts along the first `count` rows of `basis`; keep them in parts[row]."""
    for k in range(count):
        part = parts[row, k] = inner(basis, k, vectors, row)
        for c in range(vectors.shape[1]):
            vectors[row, c] -= part * basis[k, c]


@kernel
def _whitened_steering(criterion: Criterion, sines: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """Return the whitened steering vectors, [K, channels], and their derivatives, [K · axes, channels]."""
    count, axes = sines.shape
    channels = criterion.slopes.shape[1]
    steering = np.empty((count, channels), np.complex128)
    derivatives = np.empty((count * axes, channels), np.complex128)
    conjugates = np.empty((1 + axes, channels), np.complex128)
    plain = steering_vectors(sines, criterion.slopes)
    for k in range(count):
        for c in range(channels):
            conjugates[0, c] = plain[k, c].conjugate()
            for axis in range(axes):
                conjugates[1 + axis, c] = -1j * criterion.slopes[axis, c] * conjugates[0, c]
        for c in range(channels):
            for row in range(1 + axes):
                value = inner(conjugates, row, criterion.whitener, c)
                if row == 0:
                    steering[k, c] = value
                else:
                    derivatives[k * axes + row - 1, c] = value
    return steering, derivatives


@kernel
def project(criterion: Criterion, sines: FloatArray) -> tuple[ComplexArray, ...]:
    """Fit targets at `sines` to every pulse, by Gram-Schmidt.

    Returns:
        The amplitudes v(l), [pulses, K]; the whitened residuals ρ(l), [pulses, channels]; an orthonormal
        basis of the whitened steering vectors, [K, channels]; and P⊥D̃, [K · axes, channels].
    """
    basis, across = _whitened_steering(criterion, sines)
    count, channels = basis.shape
    triangle = np.empty((len(across), count), np.complex128)
    lengths = np.empty(count)
    for k in range(count):
        least = _COLLINEAR * inner(basis, k, basis, k).real
        _project_off(basis, k, basis, k, triangle)
        lengths[k] = math.sqrt(max(inner(basis, k, basis, k).real, least))
        for c in range(channels):
            basis[k, c] *= 1 / lengths[k]

    residuals = criterion.whitened.copy()
    amplitudes = np.empty((len(residuals), count), np.complex128)
    for pulse in range(len(residuals)):
        _project_off(residuals, pulse, basis, count, amplitudes)
        for k in range(count - 1, -1, -1):
            amplitudes[pulse, k] *= 1 / lengths[k]
            for j in range(k):
                amplitudes[pulse, j] -= triangle[k, j] * amplitudes[pulse, k]
    for row in range(len(across)):
        _project_off(across, row, basis, count, triangle)
    return amplitudes, residuals, basis, across


@kernel
def weigh(residuals: ComplexArray, texture: Texture) -> tuple[FloatArray, float, float]:
    """Return the weight h of each whitened residual, their cost, and the mean of h·‖ρ‖² per channel.

    The last is the cost of one sample's noise: the yardstick for what is a small change.
    """
    pulses, channels = residuals.shape
    family, shape, scale, dimension = texture
    weights, cost, noise = np.empty(pulses), 0.0, 0.0
    for pulse in range(pulses):
        distance_sq = inner(residuals, pulse, residuals, pulse).real + LEAST_DISTANCE_SQ
        log_g, weights[pulse] = density_and_weight(family, distance_sq, dimension, shape, scale)
        cost -= log_g
        noise += weights[pulse] * distance_sq / (pulses * channels)
    return weights, cost, noise


@kernel
def differentiate(
    amplitudes: ComplexArray, residuals: ComplexArray, across: ComplexArray, weights: FloatArray, axes: int
) -> tuple[FloatArray, FloatArray]:
    """Return the cost's gradient in the sines, and its Gauss-Newton curvature, which is the Fisher matrix."""
    pulses, size = len(residuals), len(across)
    gradient, curvature = np.empty(size), np.empty((size, size))
    for i in range(size):
        slope = 0j
        for pulse in range(pulses):
            slope += weights[pulse] * amplitudes[pulse, i // axes] * inner(residuals, pulse, across, i)
        gradient[i] = -2 * slope.real
        for j in range(i + 1):
            power = 0j
            for pulse in range(pulses):
                power += (
                    weights[pulse] * amplitudes[pulse, i // axes].conjugate() * amplitudes[pulse, j // axes]
                )
            curvature[i, j] = curvature[j, i] = 2 * (power * inner(across, i, across, j)).real
    return gradient, curvature


@kernel
def evaluate(criterion: Criterion, sines: FloatArray) -> tuple[float, FloatArray, FloatArray, float]:
    """Return the cost, its gradient, its curvature, and the cost of one sample's noise."""
    amplitudes, residuals, _, across = project(criterion, sines)
    weights, cost, noise = weigh(residuals, criterion.texture)
    gradient, curvature = differentiate(amplitudes, residuals, across, weights, sines.shape[1])
    return cost, gradient, curvature, noise
