"""What a scanned CPI hands on to the next."""

import numpy as np

from immle._compile import kernel, subkernel
from immle._types import FloatArray, IntArray
from immle.array.geometry import Manifold
from immle.clutter.learning import fading_at
from immle.detection import echoes, summits
from immle.detection.cells import Cells
from immle.detection.echoes import Lines
from immle.detection.starts import Starts, starts_of
from immle.detection.summits import Favourites
from immle.detection.verdict import Verdict
from immle.kernels.reference import by_reference
from immle.streaming.memory import Learnt
from immle.streaming.scan import Scan


def carried_on(scan: Scan, past: Learnt, dead: tuple[int, ...]) -> Learnt:
    """Return what the next CPI starts from."""
    plan = scan.plan
    starts, fleeting, lines, favourites, misfits = _carried(
        scan.verdict,
        scan.cells,
        scan.cube.fewest,
        past.starts,
        past.lines,
        past.favourites,
        plan.geometry.manifold,
        plan.thresholds.line,
        plan.lone,
    )
    error = past.array_error.pooled(misfits.tolist(), fading_at(past.cpis, plan.settings.memory_cpis))
    lines = echoes.shortened(lines)
    return Learnt(
        scan.models, dead, 0, past.cpis + 1, starts, fleeting, lines, scan.statics, error, favourites
    )


@kernel
def _carried(
    given: Verdict,
    cells: Cells,
    fewest: IntArray,
    starts: Starts,
    lines: Lines,
    favourites: Favourites,
    array: Manifold,
    threshold: float,
    lone: bool,
) -> tuple[Starts, bool, Lines, Favourites, FloatArray]:
    """Return the next starts, whether a target was lost, the next lines and favourites, and `_misfits`."""
    verdict, manifold, targets = by_reference(given), by_reference(array), given.targets
    known, lost = verdict.passes.copy(), 0
    for j in range(len(targets)):
        known[j] |= fewest[targets[j].cell] > 0
        lost -= targets[j].held
    for j in range(len(starts)):
        lost += abs(starts[j].origin[0]) < np.inf
    return (
        starts_of(targets, known),
        lost > 0,
        echoes.lingering(lines, targets, verdict.is_thing, manifold.resolutions) if lone else lines,
        summits.followed(favourites, cells, verdict, manifold, threshold),
        _misfits(verdict, starts),
    )


@subkernel
def _misfits(verdict: Verdict, starts: Starts) -> FloatArray:
    """Return a row for `ArrayError.pooled` of each line that is the strongest at its Doppler.

    A target that fluctuated in the last CPI may pass for a line in this one, by one quiet pulse.
    """
    targets, fluctuated = verdict.targets, np.zeros(len(verdict.occupied), np.bool_)
    for j in range(len(starts)):
        fluctuated[int(starts[j].cell)] |= starts[j].fluctuation > 0.5 * starts[j].power
    rows, count = np.empty((len(targets), 3)), 0
    for j in range(len(targets)):
        target = targets[j]
        is_alone = target.is_line and target.coherent_power < 0.5 * target.power
        if is_alone and verdict.passes[j] and verdict.distinct[j] and not fluctuated[target.cell]:
            rows[count, 0], rows[count, 1] = target.error_exposure, target.shown_error
            rows[count, 2], count = target.misfit_freedom, count + 1
    return rows[:count]
