"""What `step` returns. A value that cannot be known is None, never NaN or zero."""

from dataclasses import dataclass
from typing import Literal

from immle._types import ComplexArray, Family, FloatArray


@dataclass(frozen=True, slots=True)
class Target:
    """One target in one CPI.

    Attributes:
        dod_deg, doa_deg: Its directions, from broadside; azimuths where there is an elevation. None for a
            bistatic array of one element.
        dod_std_deg, doa_std_deg: Their standard deviations, from the bound and the array error.
        doppler, doppler_std: Cycles per pulse, in [-0.5, 0.5). None for a target without a Doppler line.
        amplitude: Its complex amplitude in one channel at pulse 0, √T·α. None without a line.
        power: Its mean power in one channel, in squared sample units.
        ambiguous: Whether another direction in the field of view has the same steering vector.
        range_bin, range_m: Its range cell, and its range where the cell size is known.
        speed_mps: doppler · wavelength / (2 · pulse interval), where those are known. With time division it
            is that of the Doppler before it is wrapped, up to half the number of transmitters.
        snr_db: Its power over that of the clutter and noise left after filtering.
        elevation_deg, elevation_std_deg: Its angle above the level, for an array with unequal heights.
        range_std_m: The standard deviation of `range_m`.
        x_m, y_m, z_m: Its position, from a range and an angle or from the crossing of DOD and DOA. z is over
            the radar and needs an elevation; without one the target is taken to be level with it.
        x_std_m, y_std_m, z_std_m, xy_correlation: The spread of that position's error.
        doubtful: Whether a burst of the clutter, such as a breaking wave, would look the same.
    """

    dod_deg: float | None
    doa_deg: float | None
    dod_std_deg: float | None
    doa_std_deg: float | None
    doppler: float | None = None
    doppler_std: float | None = None
    amplitude: complex | None = None
    power: float = 0.0
    ambiguous: bool = False
    range_bin: int | None = None
    range_m: float | None = None
    speed_mps: float | None = None
    snr_db: float | None = None
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None
    range_std_m: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    z_m: float | None = None
    x_std_m: float | None = None
    y_std_m: float | None = None
    z_std_m: float | None = None
    xy_correlation: float | None = None
    doubtful: bool = False


@dataclass(frozen=True, slots=True)
class Track:
    """One target, or one object, followed over CPIs. What is not listed here is as in `Target`.

    Attributes:
        id: Counts up from 1, and is not reused.
        power, snr_db: Those of its latest estimate; of an object, its returns' total power and best SNR.
        vx_mps, vy_mps: Its velocity, once it has been seen at two times.
        extent_m: About the length of an object, where `object_size_m` is set.
    """

    id: int
    status: Literal["tentative", "confirmed", "coasting"]
    dod_deg: float | None
    doa_deg: float | None
    dod_rate_dps: float | None
    doa_rate_dps: float | None
    dod_std_deg: float | None
    doa_std_deg: float | None
    doppler: float | None = None
    range_bin: int | None = None
    range_m: float | None = None
    speed_mps: float | None = None
    power: float | None = None
    snr_db: float | None = None
    elevation_deg: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    z_m: float | None = None
    x_std_m: float | None = None
    y_std_m: float | None = None
    xy_correlation: float | None = None
    vx_mps: float | None = None
    vy_mps: float | None = None
    extent_m: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Tail:
    """How often a pulse's whitened clutter amplitude ‖ρ‖ exceeds each level, in dB over its median."""

    level_db: FloatArray
    measured: FloatArray
    fitted: FloatArray
    gaussian: FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class Clutter:
    """The clutter as learnt so far.

    Attributes:
        family: The law of the texture τ: gamma ("k"), inverse gamma ("t") or constant ("gaussian").
        shape: a. None for Gaussian clutter, which has none.
        scale: b. For Gaussian clutter, the power in one channel.
        covariance: The speckle covariance Σ, [channels, channels], with trace MN.
        noise_power: The thermal noise in one channel. An upper bound where clutter covers every Doppler.
            The paper's estimators give neither this nor the spectrum.
        spectrum: The power density of clutter and noise in one channel, at equal steps of Doppler from -0.5
            up to but without 0.5. Its mean is their power.
    """

    family: Family
    shape: float | None
    scale: float
    covariance: ComplexArray
    noise_power: float | None = None
    spectrum: FloatArray | None = None


@dataclass(frozen=True, slots=True)
class Health:
    """Signs that the front end, or its description, is at fault.

    Attributes:
        dead_channels: The channels without a signal, apart from those that the settings leave out.
        clipped_share: The share of I and Q values that sit at a limit of the converter.
        array_misfit: The RMS relative error of a channel's gain that strong targets show. None before any.
    """

    dead_channels: tuple[int, ...] = ()
    clipped_share: float = 0.0
    array_misfit: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Result:
    """The answer for one CPI.

    Attributes:
        warm: Whether it started from what earlier CPIs had taught.
        converged, iterations: Whether the fit settled, and the passes it took.
        cut_short: Whether `time_budget_s` left weaker targets unfitted.
    """

    targets: tuple[Target, ...]
    tracks: tuple[Track, ...]
    clutter: Clutter
    warm: bool
    converged: bool
    iterations: int
    health: Health = Health()
    cut_short: bool = False
