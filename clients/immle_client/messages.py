"""Every message on the wire. A value that cannot be known is None, never NaN or zero."""

import base64
import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_serializer, model_validator

from immle_client.fields import (
    Angle,
    ComplexPair,
    Count,
    Flag,
    Length,
    Positions,
    Positive,
    Real,
    Seq,
    Site,
    StreamName,
    TimeNs,
)

VERSION = 1
SAMPLE_BYTES = {"complex64": 8, "complex128": 16, "cint16": 4}
Family = Literal["k", "t", "gaussian"]


class _Model(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        val_json_bytes="base64",
        json_schema_serialization_defaults_required=True,
    )


class RadarFacts(_Model):
    """What a header, a stream's settings or a radar profile may say about the front end."""

    channel_order: tuple[Count, ...] | None = Field(
        default=None, description="For each channel tx·N + rx, the index at which the front end delivers it."
    )
    conjugate: Flag = Field(
        default=False, description="Whether the front end has the opposite sign of phase."
    )
    calibration: tuple[ComplexPair, ...] | None = Field(
        default=None,
        description="The [real, imaginary] factor of each channel, applied after order and conjugation.",
    )
    tdm: Flag = Field(
        default=False, description="Time-division MIMO, with the transmitters listed in firing order."
    )
    range_bin_m: Positive | None = Field(default=None, description="The size of a range cell in metres.")
    range_start_m: Real = Field(default=0.0, description="The range of cell 0 in metres.")
    wavelength_m: Positive | None = Field(default=None, description="The carrier's wavelength in metres.")
    pulse_interval_s: Positive | None = Field(default=None, description="Seconds from one pulse to the next.")
    field_of_view_deg: tuple[Angle, Angle] | None = Field(
        default=None, description="The lowest and the highest angle to search."
    )
    tx_height: Positions | None = Field(default=None, description="The transmitters' heights in wavelengths.")
    rx_height: Positions | None = Field(default=None, description="The receivers' heights in wavelengths.")
    tx_site: Site | None = Field(
        default=None, description="[x_m, y_m, heading_deg] of the transmitters of a bistatic radar."
    )
    rx_site: Site | None = Field(
        default=None, description="[x_m, y_m, heading_deg] of the receivers, or of a monostatic radar."
    )

    def given(self) -> dict[str, Any]:
        """Return the facts that were stated, to lay over those from elsewhere."""
        return {name: getattr(self, name) for name in self.model_fields_set & _FACTS}


_FACTS = frozenset(RadarFacts.model_fields)


def _describe_wire_header(schema: dict[str, Any]) -> None:
    """Say in the JSON Schema what holds on the wire: `version` is required, and nil means absent."""
    schema["required"].insert(0, "version")
    for name, field in schema["properties"].items():
        if name not in schema["required"] and "type" in field:
            field["type"] = [field["type"], "null"]


class CpiHeader(RadarFacts):
    """The first frame of a CPI; the samples are the second. Nil in an optional field means absent."""

    model_config = ConfigDict(json_schema_extra=_describe_wire_header)

    version: Literal[1] = Field(default=1, description="The version of the protocol.")
    stream: StreamName = Field(description="The radar's name: 1 to 64 of A-Z a-z 0-9 . _ -")
    seq: Seq = Field(description="Counts up by one per CPI.")
    time_ns: TimeNs = Field(description="When the CPI was acquired: Unix time in nanoseconds.")
    shape: tuple[Length, ...] = Field(
        min_length=3, max_length=4, description="[pulses, tx, rx] or [ranges, pulses, tx, rx]."
    )
    dtype: Literal["complex64", "complex128", "cint16"] = Field(
        description="The type of a sample: I then Q, little-endian, in C order."
    )
    tx: Positions = Field(description="The transmitters' positions in wavelengths.")
    rx: Positions = Field(description="The receivers' positions in wavelengths.")
    monostatic: Flag = Field(default=False, description="Whether DOD equals DOA.")
    num_targets: Count | None = Field(
        default=None, description="The number of targets; nil lets the service decide."
    )

    @model_validator(mode="before")
    @classmethod
    def _drop_nil(cls, fields: Any) -> Any:
        if isinstance(fields, dict):
            return {name: value for name, value in fields.items() if value is not None}
        return fields

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.shape[-2:] != (len(self.tx), len(self.rx)):
            raise ValueError(
                f"shape {list(self.shape)} ends in {self.shape[-2]} tx and {self.shape[-1]} rx, but the "
                f"header has {len(self.tx)} tx and {len(self.rx)} rx positions; the axes are [pulses, tx, rx]"
            )
        return self

    @property
    def channels(self) -> int:
        """MN, the number of transmitter-receiver pairs."""
        return len(self.tx) * len(self.rx)

    @property
    def nbytes(self) -> int:
        """The size that the frame of samples must have."""
        return math.prod(self.shape) * SAMPLE_BYTES[self.dtype]


class _Published(_Model):
    version: Literal[1] = Field(default=1, description="The version of the protocol.")
    stream: StreamName = Field(description="The CPI's stream.")
    seq: int = Field(description="The CPI's seq.")
    time_ns: int = Field(description="The CPI's time_ns.")


_Dod = Annotated[float | None, Field(description="Direction of departure in degrees from broadside.")]
_Doa = Annotated[float | None, Field(description="Direction of arrival in degrees from broadside.")]
_Deviation = Annotated[float | None, Field(description="The standard deviation of that angle in degrees.")]
_Rate = Annotated[float | None, Field(description="The rate of that angle in degrees per second.")]
_Doppler = Annotated[
    float | None, Field(description="Cycles per pulse, in [-0.5, 0.5); nil without a Doppler line.")
]
_RangeBin = Annotated[int | None, Field(description="The range cell; nil without a range axis.")]
_Range = Annotated[float | None, Field(description="Metres, where range_bin_m is known.")]
_Speed = Annotated[
    float | None,
    Field(
        description="doppler · wavelength_m / (2 · pulse_interval_s), where those are known. With tdm it is "
        "of the unwrapped Doppler, which may lie beyond ±0.5."
    ),
]
_Power = Annotated[float | None, Field(description="Mean power in one channel, in squared sample units.")]
_Snr = Annotated[
    float | None, Field(description="Its power over that of the clutter and noise left after filtering.")
]
_Elevation = Annotated[
    float | None, Field(description="Degrees above the level; nil unless the elements differ in height.")
]
_Coordinate = Annotated[
    float | None, Field(description="Metres in the frame of the sites, with z up; nil where it is not known.")
]
_Metres = Annotated[float | None, Field(description="The standard deviation of that length in metres.")]
_Correlation = Annotated[float | None, Field(description="The correlation of the errors of x and y.")]
_Velocity = Annotated[float | None, Field(description="Metres per second along that axis.")]


class Target(_Model):
    """One target in one CPI."""

    dod_deg: _Dod
    doa_deg: _Doa
    dod_std_deg: _Deviation
    doa_std_deg: _Deviation
    doppler: _Doppler
    range_bin: _RangeBin
    doppler_std: float | None = Field(default=None, description="The standard deviation of doppler.")
    amplitude: tuple[float, float] | None = Field(
        default=None, description="[real, imaginary] in one channel at pulse 0; nil without a Doppler line."
    )
    power: _Power = None
    ambiguous: bool = Field(
        default=False, description="Whether another direction in the field of view fits as well."
    )
    range_m: _Range = None
    speed_mps: _Speed = None
    snr_db: _Snr = None
    elevation_deg: _Elevation = None
    elevation_std_deg: _Deviation = None
    range_std_m: _Metres = None
    x_m: _Coordinate = None
    y_m: _Coordinate = None
    z_m: _Coordinate = None
    x_std_m: _Metres = None
    y_std_m: _Metres = None
    z_std_m: _Metres = None
    xy_correlation: _Correlation = None
    doubtful: bool = Field(default=False, description="Whether a burst of the clutter would look the same.")


class Texture(_Model):
    """The law of the clutter's power."""

    family: Family = Field(description="The texture: gamma (k), inverse gamma (t) or constant (gaussian).")
    shape: float | None = Field(description="a; nil for Gaussian clutter.")
    scale: float = Field(description="b; for Gaussian clutter, the power in one channel.")


class Estimate(_Published):
    """The targets of one CPI."""

    kind: ClassVar[str] = "estimate"
    warm: bool = Field(description="Whether the fit started from what earlier CPIs had taught.")
    targets: tuple[Target, ...] = Field(description="The targets found, in no set order.")
    clutter: Texture
    converged: bool = Field(default=True, description="Whether the fit settled.")
    iterations: int = Field(default=0, description="The passes that the fit took.")
    cut_short: bool = Field(default=False, description="Whether weaker targets were left out to save time.")


class Track(_Model):
    """One target followed over CPIs."""

    id: int = Field(description="Counts up within a stream and is not reused.")
    status: Literal["tentative", "confirmed", "coasting"] = Field(
        description="New and not yet trusted, trusted, or predicted for want of an estimate."
    )
    dod_deg: _Dod
    doa_deg: _Doa
    dod_rate_dps: _Rate
    doa_rate_dps: _Rate
    dod_std_deg: _Deviation = None
    doa_std_deg: _Deviation = None
    doppler: _Doppler = None
    range_bin: _RangeBin = None
    range_m: _Range = None
    speed_mps: _Speed = None
    power: _Power = None
    snr_db: _Snr = None
    elevation_deg: _Elevation = None
    x_m: _Coordinate = None
    y_m: _Coordinate = None
    z_m: _Coordinate = None
    x_std_m: _Metres = None
    y_std_m: _Metres = None
    xy_correlation: _Correlation = None
    vx_mps: _Velocity = None
    vy_mps: _Velocity = None
    extent_m: float | None = Field(
        default=None, description="About the length of an object in metres; nil without object_size_m."
    )


class Tracks(_Published):
    """The tracks after one CPI."""

    kind: ClassVar[str] = "tracks"
    tracks: tuple[Track, ...] = Field(description="Every live track.")


class Tail(_Model):
    """How often a pulse's whitened clutter amplitude exceeds each level, in dB over its median."""

    level_db: tuple[float, ...] = Field(description="The levels.")
    measured: tuple[float, ...] = Field(description="The share of pulses above each level.")
    fitted: tuple[float, ...] = Field(description="That share under the fitted texture.")
    gaussian: tuple[float, ...] = Field(description="That share in Gaussian clutter.")


class Health(_Model):
    """Signs that the front end, or its description, is at fault."""

    dead_channels: tuple[int, ...] = Field(
        default=(), description="The channels, each tx·N + rx, that have no signal and are not excluded."
    )
    clipped_share: float = Field(
        default=0.0, description="The share of I and Q values that sit at a limit of the converter."
    )
    array_misfit: float | None = Field(
        default=None,
        description="The RMS relative error of a channel's gain that strong targets show; nil before any.",
    )


class Clutter(Texture, _Published):
    """The clutter as learnt so far."""

    kind: ClassVar[str] = "clutter"
    channels: int = Field(description="MN.")
    covariance: bytes = Field(
        description="The speckle covariance Σ, with trace MN: complex128, C order; base64 in JSON."
    )
    tail: Tail | None = None
    noise_power: float | None = Field(
        default=None, description="The thermal noise in one channel; nil where the clutter hides it."
    )
    spectrum: tuple[float, ...] | None = Field(
        default=None,
        description="The power density of clutter and noise in one channel, at equal steps of Doppler from "
        "-0.5 up to but without 0.5. Its mean is their power.",
    )
    health: Health | None = None

    @field_serializer("covariance", when_used="json")
    def _standard_base64(self, covariance: bytes) -> str:
        """Avoid pydantic's own URL-safe alphabet, which many decoders misread in silence."""
        return base64.b64encode(covariance).decode()

    def matrix(self) -> NDArray[np.complex128]:
        """Return Σ as a read-only array, [channels, channels]."""
        return np.frombuffer(self.covariance, "<c16").reshape(self.channels, self.channels)


class Error(_Model):
    """A message that was refused, or a CPI that was lost."""

    kind: ClassVar[str] = "error"
    version: Literal[1] = Field(default=1, description="The version of the protocol.")
    stream: StreamName | None = Field(description="The CPI's stream, where known.")
    seq: int | None = Field(description="The CPI's seq, where known.")
    time_ns: int | None = Field(description="The CPI's time_ns, where known.")
    code: str = Field(description="The kind of cause, for programs.")
    message: str = Field(description="The cause, the value and the way out, for people.")


class TrueTarget(_Model):
    """Where a simulated target is."""

    id: int = Field(description="Its place in the scene's list of targets, from 1.")
    dod_deg: Annotated[float, Field(description="Its true direction of departure in degrees.")]
    doa_deg: Annotated[float, Field(description="Its true direction of arrival in degrees.")]
    doppler: _Doppler = None
    range_bin: _RangeBin = None
    elevation_deg: _Elevation = None
    x_m: _Coordinate = None
    y_m: _Coordinate = None
    z_m: _Coordinate = None


class Truth(_Published):
    """The targets that the simulator put into one CPI. It has its own socket, which no worker reads."""

    kind: ClassVar[str] = "truth"
    targets: tuple[TrueTarget, ...] = Field(description="The targets present.")


Message = Estimate | Tracks | Clutter | Error | Truth
MESSAGES: dict[str, type[Message]] = {
    model.kind: model for model in (Estimate, Tracks, Clutter, Error, Truth)
}
