"""Point sources in a covariance: the narrow peaks of Capon's spectrum 1/aᴴΣ⁻¹a.

With V = [a, its derivatives scaled to a's length], (VᴴΣ⁻¹V)⁻¹ holds the power from a and the covariance of
what lies just beside it, once all other directions are nulled. A peak's sharpness is that power over the
covariance's largest eigenvalue, so a ridge is no point whichever way it runs.
"""

from typing import NamedTuple, Self

import numpy as np

from immle._types import ComplexArray, FloatArray
from immle.array.geometry import Geometry
from immle.fit.problem import DOPPLER
from immle.kernels.steering import steering_vectors

_STEPS = 5  # of the climb to a peak
_SAME_BEAM = 0.5  # the squared correlation of two steering vectors within the half-power beam


class Aperture(NamedTuple):
    """The live channels in one pulse or in a few successive ones, for which a = exp(j·place·paths).

    Attributes:
        paths: [3, entries], zero for a parameter that is not measured.
        lowest, highest, resolutions: As in `Manifold`.
        starts: [places, 3], two to a resolution cell.
    """

    paths: FloatArray
    lowest: FloatArray
    highest: FloatArray
    resolutions: FloatArray
    starts: FloatArray

    @classmethod
    def of(cls, geometry: Geometry, pulses: int = 1) -> Self:
        """Return that of an array."""
        manifold = geometry.manifold
        paths, resolutions = np.tile(manifold.paths[:, geometry.live], pulses), manifold.resolutions.copy()
        paths[DOPPLER] += 2 * np.pi * np.repeat(np.arange(pulses), len(geometry.live))
        paths[DOPPLER] = (paths[DOPPLER] - paths[DOPPLER].mean()) * (pulses > 1)
        resolutions[DOPPLER], sines = 1 / pulses, geometry.grid.sines
        dopplers = np.fft.fftfreq(2 * pulses if pulses > 1 else 1)
        starts = np.column_stack((np.tile(sines, (len(dopplers), 1)), np.repeat(dopplers, len(sines))))
        return cls(paths, manifold.lowest, manifold.highest, resolutions, starts)

    def steering(self, places: FloatArray) -> ComplexArray:
        """Return [places, entries]."""
        return steering_vectors(places, self.paths)


class Peaks(NamedTuple):
    """Places with their sharpness, and the power beside them in units of white noise of power 1."""

    places: FloatArray
    sharpness: FloatArray
    beside: FloatArray


def climbed(covariance: ComplexArray, aperture: Aperture, places: FloatArray) -> Peaks:
    """Return the peak nearest to each place, by Gauss-Newton steps."""
    measured, places = aperture.paths.any(1), places.copy()
    paths, resolution = aperture.paths[measured], aperture.resolutions[measured]
    low, high = aperture.lowest[measured], aperture.highest[measured]
    deviations, whitener = paths.std(1), np.linalg.inv(np.linalg.cholesky(covariance)).T
    factors = np.vstack((np.ones(len(covariance)), 1j * paths / deviations[:, None]))
    for _ in range(_STEPS):
        columns = (aperture.steering(places)[:, None] * factors).reshape(-1, len(covariance)) @ whitener
        columns = columns.reshape(len(places), *factors.shape)
        gram = columns @ columns.conj().mT
        step = np.linalg.pinv(gram[:, 1:, 1:].real, hermitian=True) @ gram[:, 1:, :1].real
        step = np.clip(step[..., 0] / deviations, -resolution / 4, resolution / 4)
        places[:, measured] = np.clip(places[:, measured] - step, low, high)
    powers = np.linalg.pinv(gram, hermitian=True)
    beside = np.linalg.eigvalsh(powers[:, 1:, 1:])[:, -1]
    return Peaks(places, powers[:, 0, 0].real / beside, beside * len(covariance))


def new_points(covariance: ComplexArray, aperture: Aperture, least: float, known: FloatArray) -> Peaks:
    """Return the peaks that are sharper than `least`, the sharpest first, but for those at `known` places."""
    peaks = climbed(covariance, aperture, aperture.starts)
    others = aperture.steering(known)
    kept: list[int] = []
    for index in np.argsort(-peaks.sharpness)[: np.count_nonzero(peaks.sharpness > least)]:
        own = aperture.steering(peaks.places[index])
        if not (abs(others @ own.conj() / len(own)) ** 2 > _SAME_BEAM).any():
            others = np.vstack((others, own))
            kept.append(index)
    return Peaks(*(column[kept] for column in peaks))
