"""What the search and the fit need to know of an array: its phases, its grid and its aliases."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from immle._types import ComplexArray, FloatArray, IntArray, SingleComplexArray
from immle.array.plane import ALIKE, Plane
from immle.kernels.steering import steering_vectors
from immle.radar import Radar
from immle.sizes import FINE_PEAKS, MOST_BEAMS, SAMPLED_SINES, doppler_bins

_OVERSAMPLING = 2  # points to a resolution cell, which lose at most 0.9 dB along an axis
_SMALL = 4096  # up to this many entries, one product with all steering vectors is the quickest
_OUTSIDE = 0.9  # a direction outside the field of view must be this much better to be chosen


@dataclass(frozen=True)
class Axis:
    """One angle that the array can measure, as a sine.

    Attributes:
        positions: Of each live channel along it, in wavelengths.
        view: The field of view.
        period: The shift of the sine that leaves the steering vector as it is; infinite if there is none.
        middle, first: The mean position, to which the fit refers its phases, and the first.
        curvature: The variance of the phase per unit of sine, over the elements.
    """

    positions: FloatArray
    view: tuple[float, float]
    period: float
    middle: float
    first: float
    curvature: float

    @property
    def resolution(self) -> float:
        """About a beamwidth: 1/aperture for a filled array, and less for one that is dense at its ends."""
        return 1 / max(math.sqrt(12) * float(self.positions.std()), float(np.ptp(self.positions)), 0.5)

    def grid(self, low: float, high: float) -> FloatArray:
        """Return sines from `low` to `high`, or over one period about the middle of the field of view."""
        if self.period <= high - low:
            first = min(max((sum(self.view) - self.period) / 2, low), high - self.period)
            count = math.ceil(_OVERSAMPLING * self.period / self.resolution)
            return first + (np.arange(count) + 0.5) * self.period / count
        return np.linspace(low, high, math.ceil(_OVERSAMPLING * (high - low) / self.resolution) + 1)

    def fold(self, sine: float) -> float:
        """Return the visible alias that is nearest to the middle of the field of view."""
        if self.period == math.inf or (self.period == 2 and -1 < sine < 1):
            return sine
        sine -= self.period * round((sine - sum(self.view) / 2) / self.period)
        return sine - math.copysign(self.period, sine) if abs(sine) > 1 and self.period <= 2 else sine

    def sees(self, sine: float) -> bool:
        """Return whether the direction is in the field of view."""
        return self.view[0] - 1e-9 <= sine <= self.view[1] + 1e-9

    def is_ambiguous(self, sine: float, margin: float = 0.0) -> bool:
        """Return whether a sine within `margin` of this one has an alias in the field of view."""
        return self.view[0] < sine + margin - self.period or sine - margin + self.period < self.view[1]


def _axis(positions: FloatArray, first: float, view: tuple[float, float]) -> Axis:
    middle, span = float(positions.mean()), float(np.ptp(positions))
    centred = positions - middle
    facts = middle, first, float(np.var(2 * np.pi * positions))
    for period in np.arange(1, math.floor(2 * span + 1e-6) + 1) / span:  # the two ends must be in phase
        if abs(np.exp(2j * np.pi * period * centred).mean()) > ALIKE:
            return Axis(positions, view, min(float(period), 2.0), *facts)
    return Axis(positions, view, math.inf, *facts)


def _virtual_elements(positions: FloatArray) -> tuple[FloatArray, IntArray]:
    """Return the distinct columns of [axes, channels] in the order of their channels, and each channel's."""
    indices: dict[tuple[float, ...], int] = {}
    elements = [indices.setdefault(tuple(column), len(indices)) for column in positions.T.round(9).tolist()]
    return np.array(list(indices)).T, np.array(elements, np.int64)


class Manifold(NamedTuple):
    """The steering vectors, a = exp(j·(sine₀·paths[0] + sine₁·paths[1] + doppler·paths[2])).

    Attributes:
        paths: [3, channels]. The last row is the phase that builds up between the transmitters' turns.
        lowest, highest, resolutions: Of each of the three parameters.
        live: 1 for each channel that carries a signal, else 0.
        angles: How many angles the array measures.
        turns: The transmitters that fire in turn; 1 without time division.
        elements: The transmitters and the receivers together.
    """

    paths: FloatArray
    lowest: FloatArray
    highest: FloatArray
    resolutions: FloatArray
    live: FloatArray
    angles: int
    turns: int
    elements: int


class Sides(NamedTuple):
    """All the sines of a bistatic array's DOD and DOA, and their conjugate steering vectors as columns."""

    dods: FloatArray = np.zeros(0)
    doas: FloatArray = np.zeros(0)
    outer: SingleComplexArray = np.zeros((0, 0), np.complex64)
    inner: SingleComplexArray = np.zeros((0, 0), np.complex64)

    @classmethod
    def of(cls, dods: FloatArray, doas: FloatArray, radar: Radar) -> "Sides":
        """Return those of a radar."""
        pairs = (dods, radar.tx), (doas, radar.rx)
        vectors = (steering_vectors(sines[:, None], -2 * np.pi * np.array([side])) for sines, side in pairs)
        return cls(dods, doas, *(each.T.astype(np.complex64, order="C") for each in vectors))


class Grid(NamedTuple):
    """The points of the search: about two to a resolution cell in each angle and in Doppler.

    Attributes:
        sines, dopplers: [beams, 2] and [bins].
        shape: The numbers of first and of second sines. The second changes from one beam to the next.
        outer, inner: The conjugate steering vectors are the rows of outer ⊗ innerᵀ. A small array has them
            all in `inner`, with one row for each virtual element.
        elements: The row of `inner` of each channel, where `inner` has them all.
        preference: A factor on each beam's power.
        twiddles: Those of the Doppler transform.
        delays: [bins, channels], the factors that take time division's phase out. Empty without it.
        sides: Empty unless the array has too many beams, of which the grid is then only a sample.
    """

    sines: FloatArray
    dopplers: FloatArray
    shape: IntArray
    outer: SingleComplexArray
    inner: SingleComplexArray
    elements: IntArray
    preference: FloatArray
    twiddles: SingleComplexArray
    delays: SingleComplexArray
    sides: Sides

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return sum(table.nbytes for table in (*self[:-1], *self.sides))


class Geometry:
    """An array's one or two measurable angles, and its search grid.

    A `confined` search stays inside the field of view. Otherwise targets outside it are fitted too, so that
    their sidelobes are not taken for targets inside.

    Attributes:
        axes: DOD then DOA, or the one angle of a monostatic array or of an array with one live side; then
            elevation, if the live elements differ in height.
        dod, doa, elevation: The index in `axes` of each, or None.
        plane: The directions of an array that measures both azimuth and elevation, or None.
        live: The indices of the channels that are not `dead`.
        extent: The size of the searched space of angles, in units of the beam's curvature.
    """

    def __init__(
        self,
        radar: Radar,
        views_deg: tuple[tuple[float, float], tuple[float, float]],
        pulses: int,
        confined: bool,
        dead: tuple[int, ...],
    ) -> None:
        self.channels, self.pulses, self.confined = radar.channels, pulses, confined
        self.live = live = np.setdiff1d(np.arange(radar.channels), dead)
        sides, views = self._sides(radar, views_deg)
        if not sides:
            raise ValueError(f"channels {list(dead)} are dead or left out, and the rest are all in one place")
        self.axes = [_axis(side[live], float(side[0]), view) for side, view in zip(sides, views, strict=True)]

        paths, turns = np.zeros((3, radar.channels)), len(radar.tx) if radar.tdm and pulses > 1 else 1
        lowest, highest = np.array([0.0, 0.0, -np.inf]), np.array([0.0, 0.0, np.inf])
        resolutions = np.array([1.0, 1.0, 1 / pulses])
        self.extent, grids = 1.0, []
        for index, (axis, side) in enumerate(zip(self.axes, sides, strict=True)):
            low, high = axis.view if confined else (-1.0, 1.0)
            self.extent *= min(axis.period, high - low) * math.sqrt(axis.curvature)
            grids.append(axis.grid(low, high))
            paths[index] = 2 * np.pi * (side - axis.middle)
            lowest[index], highest[index] = (-np.inf, np.inf) if axis.period <= high - low else (low, high)
            resolutions[index] = axis.resolution
        if turns > 1:
            paths[2] = 2 * np.pi * np.repeat(np.arange(turns), len(radar.rx)) / turns
        mask = np.isin(np.arange(radar.channels), live).astype(float)
        elements = len(radar.tx) + len(radar.rx)
        self.manifold = Manifold(paths, lowest, highest, resolutions, mask, len(sides), turns, elements)
        self.grid = self._grid(grids, radar, sides)

    def _sides(
        self, radar: Radar, views_deg: tuple[tuple[float, float], tuple[float, float]]
    ) -> tuple[list[FloatArray], list[tuple[float, float]]]:
        """Note which angles are measured; return the channels' positions along each, and its view."""
        azimuths, elevations = (tuple(np.sin(np.radians(view)).tolist()) for view in views_deg)
        (tx, rx, heights), live = radar.coordinates(), self.live
        sides = [side for side in ([tx + rx] if radar.monostatic else [tx, rx]) if np.ptp(side[live])]
        self.dod = 0 if sides and (radar.monostatic or np.ptp(tx[live])) else None
        self.doa = len(sides) - 1 if sides and (radar.monostatic or np.ptp(rx[live])) else None
        self.elevation = len(sides) if np.ptp(heights[live]) else None
        self.plane = None
        if self.elevation is None:
            return sides, [azimuths] * len(sides)
        if not sides:
            return [heights], [elevations]
        self.plane = Plane.of(np.column_stack((sides[0], heights))[live], azimuths, elevations)
        return [sides[0], heights], list(self.plane.bounds)

    def steering(self, places: FloatArray) -> ComplexArray:
        """Return the steering vectors of two sines and perhaps a Doppler, with zeros for dead channels."""
        return steering_vectors(places, self.manifold.paths[: places.shape[-1]]) * self.manifold.live

    def _grid(self, grids: list[FloatArray], radar: Radar, sides: list[FloatArray]) -> Grid:
        is_two_sided, whole = len(sides) == 2 and not self.plane, Sides()
        if is_two_sided and len(grids[0]) * len(grids[1]) > MOST_BEAMS:
            whole = Sides.of(grids[0], grids[1], radar)
            grids = [grid[:: max(len(grid) // SAMPLED_SINES, 1)] for grid in grids]
        sines = np.zeros((math.prod(map(len, grids)), 2))
        sines[:, : len(grids)] = np.stack(np.meshgrid(*grids, indexing="ij"), -1).reshape(-1, len(grids))
        seen = [[axis.sees(axis.fold(s)) for s in grid] for axis, grid in zip(self.axes, grids, strict=True)]
        preference = np.where(np.outer(seen[0], seen[1] if seen[1:] else [True]).ravel(), 1.0, _OUTSIDE)
        preference[: FINE_PEAKS if len(whole.dods) else 0] = 1.0
        positions, elements = _virtual_elements(np.array(sides))
        if is_two_sided and len(sines) * self.channels > _SMALL:
            own = Sides.of(grids[0], grids[1], radar)
            outer, inner = own.outer.T.copy(), own.inner
        else:
            vectors = steering_vectors(sines[:, : len(sides)], -2 * np.pi * positions)
            outer, inner = np.ones((1, 1), np.complex64), vectors.T.astype(np.complex64, order="C")
        dopplers = np.fft.fftfreq(doppler_bins(self.pulses)).astype(float)
        delayed = dopplers if self.manifold.turns > 1 else dopplers[:0]
        return Grid(
            sines,
            dopplers,
            np.array([len(grids[0]), len(sines) // len(grids[0])], np.int64),
            outer,
            inner,
            elements,
            preference,
            np.exp(-2j * np.pi * dopplers).astype(np.complex64),
            np.exp(-1j * np.outer(delayed, self.manifold.paths[2])).astype(np.complex64),
            whole,
        )
