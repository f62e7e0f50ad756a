"""Each channel's gain and phase, measured on one strong target at a known angle."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from immle._types import ComplexArray
from immle.array.screening import corrected
from immle.radar import Radar

_LEAST_DOMINANCE_DB = 6.0  # the principal eigenvalue's lead; with less, it is a blend of several returns
_DEAD_CHANNEL_DB = -40.0  # as in `screening`


@dataclass(frozen=True, eq=False)
class Response:
    """How the channels answer the strongest return in one range cell.

    Attributes:
        vector: The answer u, of unit length, before any calibration.
        dominance_db: The return's power over that of the next strongest; infinite where there is no other.
    """

    vector: ComplexArray
    dominance_db: float


def measure_response(samples: ArrayLike, radar: Radar) -> Response:
    """Return the principal eigenvector of `samples`, [pulses, tx, rx] or [cpis, pulses, tx, rx].

    The radar's channel order and conjugation are applied, and its calibration is not. With time-division
    MIMO, the phase that the target's own Doppler puts between the transmitters is removed.
    """
    cubes = np.asarray(samples, complex)
    snapshots = corrected(cubes, replace(radar, calibration=None)).reshape(
        -1, cubes.shape[-3], radar.channels
    )
    if not (np.isfinite(snapshots).all() and snapshots.any()):
        raise ValueError("the samples are all zero or not finite")
    rows = snapshots.reshape(-1, radar.channels)
    powers, vectors = np.linalg.eigh(rows.T @ rows.conj())
    vector = vectors[:, -1]
    if radar.tdm:
        beam = snapshots @ vector.conj()
        turn_per_pulse = np.angle(np.vdot(beam[:, :-1], beam[:, 1:]))
        delays = np.repeat(np.arange(len(radar.tx)) / len(radar.tx), len(radar.rx))
        vector = vector * np.exp(-1j * turn_per_pulse * delays)
    return Response(vector, float(10 * np.log10(powers[-1] / powers[-2])) if powers[-2] > 0 else np.inf)


def agreement(
    response: Response, radar: Radar, dod_deg: float, doa_deg: float, elevation_deg: float = 0.0
) -> float:
    """Return |aᴴu|²/MN: the share of the response that an ideal array at these angles explains."""
    ideal = radar.steering(dod_deg, doa_deg, elevation_deg)
    return float(abs(np.vdot(ideal, response.vector)) ** 2 / radar.channels)


def channel_factors(
    response: Response, radar: Radar, dod_deg: float, doa_deg: float, elevation_deg: float = 0.0
) -> ComplexArray:
    """Return c ∝ a(θ)/u, which makes the response ideal, with a median gain of 1 and a mean phase of 0."""
    if response.dominance_db < _LEAST_DOMINANCE_DB:
        raise ValueError(
            f"the strongest return is {response.dominance_db:.1f} dB above the next, and a calibration needs "
            f"{_LEAST_DOMINANCE_DB:g} dB; check the range, or use a stronger target that stands alone"
        )
    gains = abs(response.vector)
    if (dead := np.flatnonzero(gains < gains.max() * 10 ** (_DEAD_CHANNEL_DB / 20))).size:
        raise ValueError(
            f"channels {dead.tolist()} are more than {-_DEAD_CHANNEL_DB:g} dB under the strongest; "
            "mend them, or check the order of the axes"
        )
    factors = radar.steering(dod_deg, doa_deg, elevation_deg) / response.vector
    return factors * np.exp(-1j * np.angle(factors.sum())) / np.median(abs(factors))
