"""The radar and one coherent processing interval (CPI) of its samples."""

import cmath
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from immle._types import ComplexArray, FloatArray
from immle.kernels.steering import steering_vectors

_ORIGIN = 0.0, 0.0, 0.0
_SEQUENCES: dict[str, type] = {
    **dict.fromkeys(("tx", "rx", "tx_height", "rx_height", "tx_site", "rx_site"), float),
    "channel_order": int,
    "calibration": complex,
}


@dataclass(frozen=True)
class Radar:
    """The transmit and receive arrays, and what the front end does to their samples.

    An element at `d` wavelengths and the height `h` has the phase exp(+2πj·(d·cos el·sin az + h·sin el)).
    Channel `m·N + n` pairs transmitter m with receiver n. Samples are put in `channel_order`, then
    conjugated, then multiplied by `calibration`.

    Attributes:
        tx, rx: Element positions in wavelengths.
        monostatic: Whether DOD equals DOA.
        channel_order: For each channel, the index at which the front end delivers it.
        conjugate: Whether the front end has the opposite sign of phase.
        calibration: The complex factor of each channel.
        tdm: Time-division MIMO: transmitter m of M fires m/M of a pulse interval after the first.
        range_bin_m, range_start_m: The size of a range cell, and the range of cell 0.
        wavelength_m, pulse_interval_s: Together they turn Doppler into speed.
        tx_height, rx_height: Element heights in wavelengths; level by default. Unequal heights need a
            monostatic radar, or one with a single transmitter or receiver.
        tx_site, rx_site: Each array's (x_m, y_m, heading_deg); by default the origin, facing +y. The heading
            turns from +y towards +x. `rx_site` alone places a monostatic radar.
    """

    tx: tuple[float, ...]
    rx: tuple[float, ...]
    monostatic: bool = False
    _: KW_ONLY
    channel_order: tuple[int, ...] | None = None
    conjugate: bool = False
    calibration: tuple[complex, ...] | None = None
    tdm: bool = False
    range_bin_m: float | None = None
    range_start_m: float = 0.0
    wavelength_m: float | None = None
    pulse_interval_s: float | None = None
    tx_height: tuple[float, ...] | None = None
    rx_height: tuple[float, ...] | None = None
    tx_site: tuple[float, float, float] | None = None
    rx_site: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        for name, kind in _SEQUENCES.items():
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(map(kind, np.ravel(values))))
        for name, positions in (("tx", self.tx), ("rx", self.rx)):
            if not positions or not all(map(math.isfinite, positions)):
                raise ValueError(f"{name} must be one or more finite positions, not {list(positions)}")
        self._check_heights()
        self._check_sites()
        if len(set(self.tx)) == len(set(self.rx)) == 1 and not self.is_planar:
            raise ValueError("an angle needs two elements at different positions in tx or in rx")
        if self.channel_order is not None and sorted(self.channel_order) != list(range(self.channels)):
            order = list(self.channel_order)
            raise ValueError(f"channel_order must hold each of 0 to {self.channels - 1} once, not {order}")
        if self.calibration is not None:
            if len(self.calibration) != self.channels:
                raise ValueError(
                    f"calibration has {len(self.calibration)} factors but there are {self.channels} channels"
                )
            if not all(map(cmath.isfinite, self.calibration)):
                raise ValueError("calibration holds a factor that is not finite")
        for name in ("range_bin_m", "wavelength_m", "pulse_interval_s"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} must be positive, not {value}")
        if not math.isfinite(self.range_start_m):
            raise ValueError(f"range_start_m must be finite, not {self.range_start_m}")

    def _check_heights(self) -> None:
        for side, positions, heights in (("tx", self.tx, self.tx_height), ("rx", self.rx, self.rx_height)):
            if heights is not None and (len(heights) != len(positions) or not np.isfinite(heights).all()):
                raise ValueError(
                    f"{side}_height must be one finite height for each of the {len(positions)} {side} "
                    f"positions, not {list(heights)}"
                )
        if self.is_planar and not self.monostatic and min(len(self.tx), len(self.rx)) > 1:
            raise ValueError(
                f"a bistatic radar of {len(self.tx)} x {len(self.rx)} elements with unequal heights has more "
                "than two angles; set monostatic if both arrays are in one place, or send a level row of each"
            )

    def _check_sites(self) -> None:
        for name, site in (("tx_site", self.tx_site), ("rx_site", self.rx_site)):
            if site is not None and (len(site) != 3 or not np.isfinite(site).all()):
                raise ValueError(f"{name} must be [x_m, y_m, heading_deg], not {list(site)}")
        if self.monostatic and self.tx_site not in (None, self.rx_site or _ORIGIN):
            raise ValueError(
                f"a monostatic radar has one site, but tx_site is {list(self.tx_site or ())} and rx_site "
                f"{list(self.rx_site or _ORIGIN)}; give rx_site alone"
            )

    @property
    def is_planar(self) -> bool:
        """Whether the elements of an array differ in height, so that elevation is measured."""
        return len(set(self.tx_height or ())) > 1 or len(set(self.rx_height or ())) > 1

    @property
    def sites(self) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
        """The transmitters' site and the receivers', with their defaults."""
        rx_site = self.rx_site or _ORIGIN
        return rx_site if self.monostatic else self.tx_site or _ORIGIN, rx_site

    @property
    def channels(self) -> int:
        """MN, the number of transmitter-receiver pairs."""
        return len(self.tx) * len(self.rx)

    def range_m(self, range_bin: float | None) -> float | None:
        """Return the range of a cell, where the cell size is known."""
        if range_bin is None or self.range_bin_m is None:
            return None
        return self.range_start_m + range_bin * self.range_bin_m

    def speed_mps(self, doppler: float | None) -> float | None:
        """Return the radial speed of a Doppler, where the wavelength and the pulse interval are known."""
        if doppler is None or self.wavelength_m is None or self.pulse_interval_s is None:
            return None
        return doppler * self.wavelength_m / (2 * self.pulse_interval_s)

    def coordinates(self) -> FloatArray:
        """Return [3, channels]: each channel's tx position, its rx position and the sum of their heights."""
        transmitters, receivers = len(self.tx), len(self.rx)
        heights = np.add.outer(
            self.tx_height or np.zeros(transmitters), self.rx_height or np.zeros(receivers)
        )
        return np.array([np.repeat(self.tx, receivers), np.tile(self.rx, transmitters), heights.ravel()])

    def steering(
        self, dod_deg: ArrayLike, doa_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> ComplexArray:
        """Return the ideal steering vectors a(θ), [..., channels], for angles that broadcast together."""
        dod, doa, elevation = np.radians(np.broadcast_arrays(dod_deg, doa_deg, elevation_deg))
        sines = np.cos(elevation) * np.sin(dod), np.cos(elevation) * np.sin(doa), np.sin(elevation)
        return steering_vectors(np.stack(sines, -1), 2 * np.pi * self.coordinates())


@dataclass(frozen=True, eq=False)
class Cpi:
    """One CPI after matched filtering.

    Attributes:
        samples: Complex, [pulses, tx, rx] or [ranges, pulses, tx, rx]. They are never written to.
        radar: The radar that took them.
        time_ns: When they were acquired. The tracker takes its time steps from this.
        num_targets: The number of targets (with a range axis: in the whole cube), or None to decide it.
    """

    samples: NDArray[np.complexfloating]
    radar: Radar
    time_ns: int = 0
    num_targets: int | None = None

    def __post_init__(self) -> None:
        shape, elements = self.samples.shape, (len(self.radar.tx), len(self.radar.rx))
        if len(shape) not in (3, 4) or shape[-2:] != elements or 0 in shape:
            raise ValueError(
                f"samples have shape {list(shape)} but {elements[0]} tx and {elements[1]} rx positions need "
                f"[pulses, {elements[0]}, {elements[1]}] or [ranges, pulses, {elements[0]}, {elements[1]}]"
            )
        if self.samples.dtype.kind != "c":
            raise ValueError(f"samples must be complex, not {self.samples.dtype}; combine I and Q first")
        if self.num_targets is not None and self.num_targets < 0:
            raise ValueError(f"num_targets must be 0 or more, not {self.num_targets}")
