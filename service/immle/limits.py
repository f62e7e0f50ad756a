"""What a CPI will cost, told from its shape and its radar, and the refusal of one that costs too much.

The coefficients were fitted to first CPIs of a few targets in noise, on one core of a cloud server.
`python -m benchmarks.soak corners` holds them against the estimator.
"""

import math
from typing import NamedTuple

import numpy as np

from immle import sizes
from immle._types import FloatArray
from immle.radar import Radar
from immle.settings import Settings

_MEGABYTE = 1 << 20
_COMPLEX_BYTES = 16
_USUAL_TARGETS = 2
_FARTHEST_LATTICE = 1000.0  # wavelengths between elements, up to which their aliases shorten the search


class OverLimit(ValueError):
    """A CPI asks for more work or memory than its settings allow."""


class Cost(NamedTuple):
    """The predicted cost of a stream.

    Attributes:
        work_s: The time of its first CPI, which takes several times that of a later one.
        memory_bytes: The most that the estimator takes while at work on a CPI.
        state_bytes: The most that it keeps between CPIs, apart from its targets and tracks.
    """

    work_s: float
    memory_bytes: float
    state_bytes: int


class _Sizes(NamedTuple):
    """The sizes of one problem.

    Attributes:
        dopplers, beams: The two sides of the search's grid.
        scanned: The sines of DOD and DOA together, if they are searched one after the other.
        beam_terms: The products in one beam, which a bistatic array forms one side at a time.
        stretches: The runs of cells that have a clutter model each.
        temporal, joint: The dimensions of a model's covariance over pulses, and over pulses and channels.
        sectors: The runs of Dopplers that have beam responses of their own.
        searches: Those of one cell's grid, in all passes.
        together: The targets that are fitted jointly.
        turns: The transmitters that fire in turn. A target can fluctuate between each pair of them.
    """

    cells: int
    pulses: int
    channels: int
    dopplers: int
    beams: float
    scanned: float
    beam_terms: int
    stretches: int
    temporal: int
    joint: int
    sectors: int
    searches: int
    together: int
    turns: int

    @property
    def dimensions(self) -> int:
        return max(self.channels, self.joint)


def check(radar: Radar, shape: tuple[int, ...], settings: Settings, count: int | None) -> Cost:
    """Return the cost of CPIs of this shape with `count` targets, or raise an `OverLimit`."""
    n = _sizes(radar, shape, settings, count)
    work_s, memory, state_bytes = _work_s(n, settings), _memory_bytes(n), _state_bytes(n)
    cost = Cost(sum(work_s.values()), sum(memory.values()), state_bytes)
    allowed_s = settings.max_work_s * (1 + math.prod(shape) / 1e6)
    if not cost.work_s <= allowed_s:
        need = f"about {cost.work_s:,.1f} s of work, over the limit of {allowed_s:,.1f} s for its size"
        raise _refusal(need, work_s, n, "max_work_s")
    if not (memory_mb := cost.memory_bytes / _MEGABYTE) <= settings.max_memory_mb:
        need = f"about {memory_mb:,.0f} MB of memory, over the limit of {settings.max_memory_mb:,g}"
        raise _refusal(need, memory, n, "max_memory_mb")
    return cost


def _refusal(need: str, parts: dict[str, float], n: _Sizes, setting: str) -> OverLimit:
    cells = f"{n.cells:,} range cell{'s' * (n.cells > 1)}"
    cause, way_out = {
        "search": (
            f"the search of {n.beams + n.scanned:,.0f} beams x {n.dopplers:,} Dopplers x {cells}",
            "check that positions are in wavelengths, send a shorter array or fewer pulses or cells",
        ),
        "clutter": (
            f"the clutter of {n.channels:,} channels in {cells}",
            "send fewer channels, cells or pulses",
        ),
        "fit": (
            f"the fit of {n.together:,} targets to {n.pulses:,} pulses x {n.channels:,} channels",
            "ask for fewer targets, send fewer pulses or transmitters",
        ),
        "samples": (
            f"{cells} x {n.pulses:,} pulses x {n.channels:,} channels",
            "send fewer cells or pulses",
        ),
    }[max(parts, key=parts.__getitem__)]
    return OverLimit(f"the CPI needs {need}, most of it for {cause}; {way_out}, or raise {setting}")


def _work_s(n: _Sizes, settings: Settings) -> dict[str, float]:
    points, responses = n.searches * n.dopplers * n.beams, n.stretches * n.sectors * n.dimensions * n.beams
    search_s = points * (2.4e-8 + 4e-10 * n.beam_terms + 1e-10 * n.channels)
    search_s += (
        n.searches * (n.dopplers + sizes.FINE_PEAKS) * n.scanned * (2e-9 * n.beam_terms + 2e-10 * n.channels)
    )
    search_s += n.channels * (4e-7 * n.stretches * n.beams + 3e-10 * responses)
    if settings.estimator != "streaming":  # each pass seeks each target again, on a finer grid
        rows = min(n.pulses, 2 * n.channels)
        search_s += 4e-9 * settings.max_iterations * n.together * rows * n.beams * n.beam_terms
    return {
        "search": search_s,
        "clutter": n.stretches
        * (n.channels**2 * (6e-9 * n.channels + 3e-7 * n.sectors) + 4e-10 * n.temporal**3),
        "fit": n.together**3 * 1.6e-4
        + (2e-7 * n.together**3 + 3e-7 * (n.turns**2 - 1)) * n.pulses * n.channels,
        "samples": n.searches * (1.5e-5 + 5e-7 * n.dopplers * n.channels),
    }


def _memory_bytes(n: _Sizes) -> dict[str, float]:
    responses = n.sectors * n.dimensions * (16 * n.beams + 24 * n.channels)
    return {
        "search": 40 * n.beams * (n.dopplers + n.channels) + responses + 40 * n.scanned * n.channels,
        "clutter": 4 * _state_bytes(n) + 120 * n.dimensions**2,
        "fit": (300 + (100 + 16 * n.turns) * n.together) * n.pulses * n.channels,
        "samples": n.cells * (4200 + 64 * n.pulses * n.channels),
    }


def _state_bytes(n: _Sizes) -> int:
    """A model has four matrices over the channels, two of each other kind, and parts of fixed size."""
    entries = 4 * n.channels**2 + 2 * n.temporal**2 + 2 * n.joint**2 + sizes.PENDING_SAMPLES
    model = _COMPLEX_BYTES * entries + 28_000
    return n.stretches * model + n.cells * (_COMPLEX_BYTES * n.channels + 100)


def _sizes(radar: Radar, shape: tuple[int, ...], settings: Settings, count: int | None) -> _Sizes:
    cells, pulses, channels = math.prod(shape[:-3]), shape[-3], radar.channels
    is_lone, targets = sizes.is_lone(cells), min(count or _USUAL_TARGETS, 1_000_000)
    dopplers, fold = sizes.doppler_bins(pulses), sizes.fold_of(cells, pulses, channels)
    joint = fold * channels if fold > 1 else 0
    turns = len(radar.tx) if radar.tdm and pulses > 1 else 1
    varies_with_doppler = joint or turns > 1
    is_two_sided = not radar.monostatic and min(len(radar.tx), len(radar.rx)) > 1
    sines, scanned = _sines_of(radar, settings, count is not None), 0.0
    # The count of beams can be twice the true one, so up to there all of them may be searched.
    if is_two_sided and settings.estimator == "streaming" and math.prod(sines) > 2 * sizes.MOST_BEAMS:
        sines, scanned = [min(each, 1.5 * sizes.SAMPLED_SINES) for each in sines], sum(sines)
    beams = math.prod(sines)
    return _Sizes(
        cells,
        pulses,
        channels,
        dopplers,
        beams,
        scanned,
        beam_terms=len(radar.tx) if is_two_sided else channels,
        stretches=len(sizes.stretches_of(cells)),
        temporal=pulses if pulses <= sizes.MOST_PULSES else 0,
        joint=joint,
        sectors=sizes.sectors_of(dopplers, max(channels, joint) * beams) if varies_with_doppler else 1,
        searches=cells + (4 * targets if is_lone else targets + 6),
        together=targets if is_lone else _USUAL_TARGETS,
        turns=turns,
    )


def _sines_of(radar: Radar, settings: Settings, confined: bool) -> list[float]:
    """Return the grid's sines along each angle, without making it. If `confined` it keeps to the view."""
    views = settings.field_of_view_deg, settings.elevation_view_deg
    azimuths, elevations = (np.ptp(np.sin(np.radians(view))) if confined else 2.0 for view in views)
    with np.errstate(all="ignore"):
        tx, rx, heights = radar.coordinates()
        sides = [tx + rx] if radar.monostatic else [tx, rx]
        counts = [*(_sines(side, azimuths) for side in sides), _sines(heights, elevations)]
    return [count if count < math.inf else math.inf for count in counts]


def _sines(positions: FloatArray, width: float) -> float:
    """Return two for each beamwidth over a `width` of sines, or over one period if the array aliases."""
    offsets = np.unique(positions) - positions.min()
    if len(offsets) == 1:
        return 1.0
    gap = np.diff(offsets).min()
    if gap < _FARTHEST_LATTICE and abs(offsets / gap - (offsets / gap).round()).max() < 0.01:
        width = min(width, 1 / gap)
    return float(np.ceil(2 * width * max(math.sqrt(12) * positions.std(), offsets[-1], 0.5))) + 1
