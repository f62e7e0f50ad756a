"""The compiled loop over a stretch of range cells."""

from typing import Any, NamedTuple

import numpy as np

from immle._compile import kernel, subkernel
from immle._types import ComplexArray, SingleArray, record
from immle.clutter import tail
from immle.clutter.levels import estimate_levels, mean_log_energy, powers_of, with_texture
from immle.clutter.whitening import masked, to_snapshots
from immle.detection.budget import allowance_s
from immle.detection.candidates import count_statistics, write_summit
from immle.detection.cube import Cube
from immle.detection.profiles import PROFILE_CELLS, profiles_of
from immle.detection.search import unevenness
from immle.detection.selection import select
from immle.detection.significance import Detector
from immle.detection.starts import targets_at
from immle.detection.subtraction import write_echoes
from immle.fit.problem import TARGET, Problem, Targets
from immle.kernels.reference import by_reference

CELL = record(
    ("place", np.float64, 3),  # the highest point of its search, and the significance there
    ("height", np.float64),
    ("unevenness", np.float64),  # how far its search is from white
    ("level", np.float64),  # the mean log energy that its targets leave
    ("peak", np.float64),  # the significance of its strongest line, if it has no target
)
Cells = Any
"""An array of `CELL` records."""

_THOROUGH = 4  # CPIs between the searches of a cell for targets that no peak shows; twice that if steady
_STEADY_TEXTURE = 4.0  # a steady cell's clutter is at most this many times what its moving part shows


class Findings(NamedTuple):
    """What the cells of a stretch hold.

    Attributes:
        targets, profiles: All that were fitted, in the order of their cells, and their `profiles_of`.
        echoes: [cells, snapshots, dimensions], what to take out of each cell before its clutter is learnt.
            Empty unless they were asked for.
        statistics: [cells, classes, bins], the histograms of `tail`.
        cut_short: Whether the budget left a cell with a peak unfitted.
    """

    targets: Targets
    profiles: SingleArray
    echoes: ComplexArray
    statistics: SingleArray
    cells: Cells
    passes: int
    converged: bool
    cut_short: bool


@kernel
def examine(
    given_cube: Cube, first: int, stop: int, given: Problem, tests: Detector, with_echoes: bool
) -> Findings:
    """Choose and fit the targets of each cell from `first` up to `stop`. The `given` problem has no data."""
    cube, setting, detector = by_reference(given_cube), by_reference(given), by_reference(tests)
    echoes = np.zeros(((stop - first) * with_echoes, *setting.whitening.clutter.shape), np.complex128)
    statistics = np.zeros((stop - first, tail.CLASSES, tail.BINS), np.float32)
    found, profiles = [np.empty(0, TARGET)], [np.zeros((0, min(len(cube.data), PROFILE_CELLS)), np.float32)]
    cells, passes, converged, cut_short, start = np.zeros(stop - first, CELL), 0, True, False, 0
    for cell in range(first, stop):
        while start < len(cube.starts) and cube.starts[start].cell < cell:
            start += 1
        end = start
        while end < len(cube.starts) and cube.starts[end].cell == cell:
            end += 1
        if not cube.powers[cell]:
            continue
        allowed_s, steady = allowance_s(cube.budget, cube.powers, cell), cube.steady[cell]
        problem = _pose(setting, cube.data[cell], cube.powers[cell], steady, allowed_s)
        is_new = start == end and (detector.lone or not (steady and cube.turn))
        thorough = is_new or (cube.turn + cell) % (_THOROUGH * (1 + steady)) == 0
        starts = targets_at(cube.starts, start, end)
        chosen = select(problem, detector, starts, cube.fewest[cell], steady, thorough)
        fit, spectrum, shown = chosen.fit, chosen.spectrum, cells[cell - first]
        cube.budget.common_s[0] -= allowed_s - problem.left_s[0]
        passes, converged = passes + chosen.passes, converged and fit.converged
        cut_short = cut_short or chosen.cut_short
        count_statistics(detector, spectrum, chosen.doubts, cube.turn + cell, statistics[cell - first])
        write_summit(detector, spectrum, chosen.doubts, shown)
        shown.unevenness = unevenness(spectrum.by_doppler) + unevenness(spectrum.by_beam)
        shown.level = mean_log_energy(fit.levels, setting.whitening.present)
        shown.peak = 0.0 if len(fit.targets) else chosen.peak
        if len(fit.targets):
            for j in range(len(fit.targets)):
                fit.targets[j].cell = cell
            if with_echoes:
                write_echoes(problem, detector, fit, cube, echoes[cell - first])
            found.append(fit.targets)
            profiles.append(profiles_of(problem, fit, cube.data, cell))
    targets, joined = _joined(found, profiles)
    return Findings(targets, joined, echoes, statistics, cells, passes, converged, cut_short)


@subkernel
def _joined(found: list[Targets], profiles: list[SingleArray]) -> tuple[Targets, SingleArray]:
    """Concatenate both lists; Numba's own function takes only tuples."""
    total = row = 0
    for targets in found:
        total += len(targets)
    targets, joined = np.empty(total, TARGET), np.empty((total, profiles[0].shape[1]), np.float32)
    for index in range(len(found)):
        some, theirs = found[index], profiles[index]
        for j in range(len(some)):
            targets[row] = some[j]
            for offset in range(joined.shape[1]):
                joined[row, offset] = theirs[j, offset]
            row += 1
    return targets, joined


@subkernel
def _pose(setting: Problem, cell: ComplexArray, power: float, steady: bool, allowed_s: float) -> Problem:
    """Return one cell's problem. What is steady is no clutter, so only the rest can show its texture."""
    whitening, prior = setting.whitening, setting.prior
    if steady and prior.texture_variance:
        shown = 1.0
        if len(cell) > 1:
            moving = to_snapshots(whitening, masked(cell, whitening.usable, True))
            shown = estimate_levels(powers_of(moving, 1.0), whitening, prior, 0.0).texture
        prior = with_texture(prior, prior.texture_variance, min(prior.most_texture, _STEADY_TEXTURE * shown))
    return by_reference(
        Problem(
            to_snapshots(whitening, cell),
            power,
            whitening,
            prior,
            setting.manifold,
            setting.least_error,
            setting.lines,
            setting.fluctuations,
            np.full(1, allowed_s),
        )
    )
