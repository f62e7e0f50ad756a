"""The covariance of clutter and noise over pulses and channels, from its pooled parts.

The data choose among three forms, for a cell of level ν and texture ρ:

    white       ν·I ⊗ (N + ρS)          the paper's, whose Σ is N + S
    separable   ν·(I ⊗ N + ρ·T ⊗ S)     clutter with a Doppler spectrum, over a background N without one
    joint       ν·(N + ρS)              over `fold` pulses and all channels, where Doppler depends on angle
"""

import math
from typing import NamedTuple

import numpy as np

from immle._types import ComplexArray, FloatArray
from immle.kernels.chance import of_energy

_LEAST_SPIKE = 2.0  # a direction under 3 dB over the floor belongs to it, as unequal noise of channels does
_LEAST_COLOUR = 1.3  # and a Doppler spectrum that is flat within about 1 dB counts as white
_COLOURED = 6.0  # the significance that a peak of that spectrum needs
_LEAST_JOINT_GAIN = 0.03  # in log-likelihood for each sample
_LEAST_EIGENVALUE = 1e-14  # relative to the largest; below this there is only rounding error
_NONE = np.zeros((0, 0), complex)


class Basis(NamedTuple):
    """Directions in which background and clutter are both uncorrelated.

    Attributes:
        vectors: [entries, directions], which whiten a row vector's background. Empty for the identity.
        clutter: The clutter's power over the background's in each direction.
    """

    vectors: ComplexArray
    clutter: FloatArray

    def covariances(self) -> tuple[ComplexArray, ComplexArray]:
        """Return the background's covariance and the clutter's."""
        colour: np.ndarray = (
            np.linalg.inv(self.vectors) if self.vectors.size else np.eye(len(self.clutter), dtype=complex)
        )
        return colour.T @ colour.conj(), (colour.T * self.clutter) @ colour.conj()


NO_BASIS = Basis(_NONE, np.zeros(0))


def _eigen(matrix: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Return the eigenvalues from the largest down, and the eigenvectors.

    Their phases are fixed by a chirp. LAPACK's turn on rounding errors, and the answers would follow them.
    """
    values, vectors = np.linalg.eigh(matrix)
    vectors *= np.exp(-1j * np.angle(np.exp(1j * np.arange(len(values)) ** 2) @ vectors))
    return np.maximum(values[::-1], _LEAST_EIGENVALUE * values[-1] + 1e-300), vectors[:, ::-1]


def _most_spikes(samples: float) -> int:
    """Three samples for each direction lose under 2 dB, by the rule of Reed, Mallett and Brennan."""
    return int(samples / 3)


def spikes(values: FloatArray, samples: float, least: float) -> int:
    """Return how many eigenvalues stand over the floor that the others form.

    Those of white noise end at the Marchenko-Pastur edge, give or take the Tracy-Widom spread.
    """
    most = min(len(values) - max(len(values) // 4, 1), _most_spikes(samples))
    rank = np.arange(most)
    size, left = len(values) - rank, samples - rank
    root = 1 + np.sqrt(size / left)
    edges = root**2 + 3 * root ** (4 / 3) / np.sqrt(left) / size ** (1 / 6)
    floors = np.cumsum(values[::-1])[::-1][:most] / size
    stands = values[:most] > floors * np.maximum(edges, least * size / (size + least - 1))
    return most if stands.all() else int(stands.argmin())


def _floor(values: FloatArray, samples: float) -> FloatArray:
    """Return eigenvalues drawn to their mean, by the part of their spread that chance explains."""
    size, mean = len(values), values.mean()
    spread = samples * float(((values / mean - 1) ** 2).sum())
    share = max(size / (size + samples), (size**2 + 4 * size) / max(spread, size**2 + 4 * size))
    return share * mean + (1 - share) * values


def floor_and_clutter(scatter: ComplexArray, samples: float) -> tuple[Basis, float]:
    """Return N and S of one covariance, and the geometric mean of N's eigenvalues, which is taken out."""
    values, vectors = _eigen(scatter)
    rank = spikes(values, samples, _LEAST_SPIKE)
    floor = _floor(values[rank:], samples - rank)
    floor = np.concatenate((np.full(rank, floor[0]), floor))
    clutter, unit = np.zeros(len(values)), math.exp(np.log(floor).mean())
    clutter[:rank] = np.maximum(values[:rank] / floor[0] - 1, 0)
    is_white = not rank and floor[0] == floor[-1]
    return Basis(
        _NONE if is_white else np.ascontiguousarray(vectors.conj() * np.sqrt(unit / floor)), clutter
    ), unit


def doppler_spectrum(
    scatter: ComplexArray, samples: float, remove_static: bool, spikiness: float = 0.0
) -> Basis:
    """Return T's eigenvectors and its eigenvalues over the floor's, or `NO_BASIS` if it is white.

    It is white unless its periodogram has a peak, which must be the higher the more the weights of single
    pulses are worth: `spikiness` is the variance of their log texture. Reversing time leaves a stationary
    covariance as it is, which gives more samples.
    """
    size = len(scatter) - remove_static
    lags = np.array([scatter.trace(-lag) for lag in range(len(scatter))])
    periodogram = 2 * np.fft.fft(lags, 2 * len(scatter)).real - lags[0].real
    peak = periodogram.max() / periodogram.mean() * size / len(scatter)
    if (
        size < 2
        or peak < _LEAST_COLOUR + spikiness
        or of_energy(peak * samples, samples) < _COLOURED + math.log(size)
    ):
        return NO_BASIS
    scatter, samples = scatter + scatter[::-1, ::-1].conj(), 1.5 * samples
    if remove_static:  # put the direction that was removed last
        scatter = scatter - scatter.trace().real / len(scatter)
    values, vectors = _eigen(scatter)
    rank = max(
        spikes(
            values[:size], max(samples, 0.75 * np.count_nonzero(values > 1e-12 * values[0])), _LEAST_COLOUR
        ),
        1,
    )
    clutter = np.zeros(size)
    clutter[:rank] = values[:rank] / values[rank:size].mean() - 1
    # Chance orders the floor's eigenvectors by power. Take instead those that are most like single pulses.
    floor = vectors[:, rank:size]
    floor = floor @ _eigen((floor.conj().T * np.arange(len(floor), 0, -1)) @ floor)[1]
    return Basis(np.hstack((vectors[:, :rank], floor)).conj(), clutter)


def under_spectrum(background: Basis, loud: ComplexArray, samples: float) -> Basis:
    """Return N and S for the separable form, with the mean of S's powers 1.

    `background` is the covariance at the Dopplers without clutter, and `loud` that at those with the most.
    """
    size = len(background.clutter)
    whitener = (background.vectors if background.vectors.size else np.eye(size)) / np.sqrt(
        1 + background.clutter
    )
    if not samples:
        return Basis(whitener.astype(complex), np.ones(size))
    values, vectors = _eigen(whitener.T @ loud @ whitener.conj())
    rank = spikes(values, samples, 1.0)
    values[rank:] = _floor(values[rank:], samples - rank)
    clutter = np.maximum(values - 1, 0) + 1 / math.sqrt(samples)  # what cannot be told from noise is kept
    return Basis(whitener @ vectors.conj(), clutter / clutter.mean())


def is_joint_better(
    joint: Basis, unit: float, scatter: ComplexArray, samples: float, temporal: Basis, spatial: Basis
) -> bool:
    """Return whether the joint form explains `scatter` better than the other, by Akaike's criterion.

    That does not hold where the clutter has more directions than the samples can show: the others would be
    taken for the floor, which only seems low because so few samples fill it.
    """
    size, rank = len(scatter), np.count_nonzero(joint.clutter)
    if not 0 < rank < _most_spikes(samples):
        return False
    fold, spectrum = size // len(spatial.clutter), temporal.clutter if temporal.clutter.size else np.ones(1)
    background, clutter = spatial.covariances()
    lags: np.ndarray = np.eye(fold)
    if temporal.clutter.size:
        first = temporal.vectors[:fold]
        lags = (first.conj() * temporal.clutter) @ first.T
    separable = np.kron(np.eye(fold), background) + np.kron(lags, clutter)
    separable_cost = (
        math.log(np.linalg.solve(separable, scatter).trace().real / size)
        + np.linalg.slogdet(background)[1] / len(background)
        + np.log1p(np.outer(spectrum, spatial.clutter)).mean()
    )
    joint_cost = math.log(unit) + np.log1p(joint.clutter).mean() + 1.5 * rank / samples
    return bool(joint_cost + _LEAST_JOINT_GAIN < separable_cost)
