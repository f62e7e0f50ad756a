"""What is known of one stretch's clutter: sums over CPIs, and the model fitted to them."""

import math
from collections.abc import Mapping
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from immle._types import BoolArray, ComplexArray, FloatArray, records_of, table_of
from immle.clutter import law, tail
from immle.clutter.covariance import NO_BASIS, Basis
from immle.clutter.levels import Prior
from immle.kernels.texture import T

_NONE = np.zeros((0, 0), complex)
_TEXTURE_MARGIN = 4.0, 8.0  # a texture may be this many times the highest so far, or the mean
_MOST_TRUST = 1000.0  # samples; real clutter is known no better than to about 3%, however long it is pooled


class Moments(NamedTuple):
    """The scalar sums. A level is a cell's mean log energy, less the model's `log_unit`."""

    cpis: float = 0.0
    cells: float = 0.0
    quiet_samples: float = 0.0  # those in each of the matrices of `Sums`
    loud_samples: float = 0.0
    temporal_samples: float = 0.0
    joint_samples: float = 0.0
    joint_windows: float = 0.0
    power: float = 0.0  # over the cells
    level: float = 0.0
    level_squared: float = 0.0
    snapshot_variance: float = 0.0
    texture_variance: float = 0.0
    median_level: float = 0.0  # over the CPIs
    median_level_squared: float = 0.0
    unevenness: float = 0.0
    unevenness_squared: float = 0.0


class Sums(NamedTuple):
    """Sums over CPIs, which fade. A matrix is empty while nothing needs it.

    Attributes:
        quiet, loud: The scatter across the live channels, at the Dopplers without clutter and with the most.
        lagged: The same from one pulse to the next, which shows whether `joint` is needed.
        temporal, joint: The scatter along the pulses, and over several pulses and all channels.
        snapshot_energies, pulse_energies: Histograms for the law of the weights, and for the published one.
        statistics: The histograms of `tail`.
        moments: `Moments`.
    """

    quiet: ComplexArray = _NONE
    loud: ComplexArray = _NONE
    lagged: ComplexArray = _NONE
    temporal: ComplexArray = _NONE
    joint: ComplexArray = _NONE
    snapshot_energies: FloatArray = np.zeros((2, law.BINS))
    pulse_energies: FloatArray = np.zeros((2, law.BINS))
    statistics: FloatArray = np.zeros((tail.CLASSES, tail.BINS))
    moments: FloatArray = np.array(Moments())

    def faded(self, fading: float, added: Self) -> "Sums":
        """Return these sums times `fading`, plus those `added`. A matrix to which nothing is added ends."""
        moments = Moments(*self.moments.tolist())
        if not added.loud.size and moments.loud_samples:
            moments = moments._replace(loud_samples=0.0)
        if not added.joint.size and moments.joint_windows:
            moments = moments._replace(joint_samples=0.0, joint_windows=0.0)
        pairs: Any = zip((*self[:-1], np.array(moments)), added, strict=True)
        return Sums(*(fading * old + new if old.size and new.size else new for old, new in pairs))


class Training(NamedTuple):
    """What some CPIs have to teach.

    Attributes:
        cells: [cells, pulses, channels] of clutter alone.
        usable: Whether each of their pulses can be used.
        statistics: The histograms of `tail`.
        cpis: For each CPI, the median level of its cells and the mean unevenness of their searches.
    """

    cells: ComplexArray = np.zeros((0, 0, 0), complex)
    usable: BoolArray = np.zeros(0, bool)
    statistics: FloatArray = Sums().statistics
    cpis: FloatArray = np.zeros((0, 2))

    def joined(self, later: "Training") -> "Training":
        """Return these CPIs and some later ones, which have the same usable pulses."""
        if not len(self.cpis):
            return later
        cells, cpis = np.concatenate((self.cells, later.cells)), np.concatenate((self.cpis, later.cpis))
        return Training(cells, self.usable, self.statistics + later.statistics, cpis)


class Status(NamedTuple):
    """The model's scalars. They are a stored format: add new ones at the end.

    Attributes:
        age, stale: The CPIs learnt in all, and since the last refit.
        cusum: The evidence that the clutter has changed.
        stamp: A digest of the bases, under which what follows from them is cached.
        log_unit: The logarithm of all scale that refits have taken out of the bases.
        log_pulse_unit: That of the energy at which `pulse_energies` has its origin.
        family: The published family's code.
        highest_ratio: The highest clutter-to-background ratio of a cell lately.
        wants_joint: Whether successive pulses are correlated, so that the joint scatter is worth pooling.
        mean_power: That of clutter and noise in one channel.
        log_level ... texture_variance: As in `Prior`.
        is_crowded: Whether the last CPI had too few cells without things.
    """

    age: float = 0.0
    stale: float = 0.0
    cusum: float = 0.0
    stamp: float = 0.0
    log_unit: float = 0.0
    log_pulse_unit: float = 0.0
    family: float = T
    highest_ratio: float = 0.0
    wants_joint: float = False
    mean_power: float = 0.0
    log_level: float = 0.0
    level_variance: float = 0.0
    snapshot_variance: float = 0.0
    texture_variance: float = 0.0
    is_crowded: float = False


class Model(NamedTuple):
    """The clutter of one stretch. No array is changed once it is made.

    Attributes:
        temporal, spatial, joint: The bases of `covariance`. The first is empty for the white form, and the
            last unless it is in use.
        weights: The snapshots' law, as `law.tabulate` gives it.
        snapshot_fits, pulse_fits: a and b for each family, from the two histograms.
        tails: The laws of the search's statistic.
        pending: The latest CPIs, which count in the age but are not yet in the sums.
    """

    status: Status
    sums: Sums
    temporal: Basis
    spatial: Basis
    joint: Basis
    weights: FloatArray
    snapshot_fits: FloatArray
    pulse_fits: FloatArray
    tails: tail.Tails
    pending: Training = Training()

    @classmethod
    def white(cls, channels: int, level: float, level_variance: float, shape: float) -> Self:
        """Return the model to start from: white t clutter of about this level, and nothing pooled."""
        fits, log_level = np.zeros((3, 2)), math.log(level)
        fits[T] = shape, shape
        status = Status(
            log_pulse_unit=log_level,
            log_level=log_level,
            level_variance=level_variance,
            snapshot_variance=1 / (shape - 0.5) + 1 / (channels - 0.5),
        )
        bases = NO_BASIS, Basis(_NONE, np.zeros(channels)), NO_BASIS
        weights = law.tabulate(T, channels, shape, shape)
        return cls(status, Sums(), *bases, weights, fits, fits, tail.EXPONENTIAL)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str) -> Self | None:
        """Return the model that `to_arrays` gave, if it is there."""
        names = _names(prefix)
        if names[0] not in arrays:
            return None
        values = iter(itemgetter(*names)(arrays))
        status, sums = Status(*next(values).tolist()), Sums(*(next(values) for _ in Sums._fields))
        temporal, spatial, joint = (Basis(next(values), next(values)) for _ in range(3))
        weights, snapshot_fits, pulse_fits, tails = values
        laws = weights, snapshot_fits, pulse_fits, records_of(tails, tail.TAIL)
        pending = (arrays[name] for name in _pending_names(prefix) if name in arrays)
        return cls(status, sums, temporal, spatial, joint, *laws, Training(*pending))

    def to_arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """Return the arrays by name."""
        status, sums, temporal, spatial, joint, *tables, tails, pending = self
        arrays = np.array(status, float), *sums, *temporal, *spatial, *joint, *tables, table_of(tails)
        named = dict(zip(_names(prefix), arrays, strict=True))
        return named | dict(zip(_pending_names(prefix), pending, strict=True)) if len(pending.cpis) else named

    @property
    def moments(self) -> Moments:
        """The scalar sums by name."""
        return Moments(*self.sums.moments.tolist())

    @property
    def is_white(self) -> bool:
        """Whether the clutter has no Doppler spectrum."""
        return not (self.temporal.clutter.size or self.joint.clutter.size)

    @property
    def is_noise(self) -> bool:
        """Whether there is no clutter, only a background."""
        return self.is_white and not self.spatial.clutter.any()

    def trust(self) -> float:
        """Return the samples that the covariance is worth in one beam, less those that it uses up."""
        return min(max(self.moments.quiet_samples - 2 * len(self.spatial.clutter), 0.0), _MOST_TRUST)

    def prior(self, mean_clutter: float) -> Prior:
        """Return the prior of a cell's levels, given the clutter's mean power over the background's."""
        status, (over_highest, over_mean) = self.status, _TEXTURE_MARGIN
        return Prior(
            self.weights,
            status.log_level,
            status.level_variance,
            status.snapshot_variance,
            status.texture_variance if mean_clutter else 0.0,
            max(over_highest * status.highest_ratio / mean_clutter, over_mean) if mean_clutter else 1.0,
        )


@cache
def _names(prefix: str) -> tuple[str, ...]:
    bases = (f"{name}_{part}" for name in ("temporal", "spatial", "joint") for part in Basis._fields)
    return tuple(prefix + name for name in ("status", *Sums._fields, *bases, *Model._fields[5:-1]))


@cache
def _pending_names(prefix: str) -> tuple[str, ...]:
    return tuple(f"{prefix}pending_{name}" for name in Training._fields)
