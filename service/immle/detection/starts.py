"""What one CPI's targets hand on to the next CPI's fit."""

from typing import Any

import numpy as np

from immle._compile import subkernel
from immle._types import BoolArray, record
from immle.fit.problem import TARGET, Targets

_SCALARS = "cell", "fluctuation", "chirp_fluctuation", "error", "power", "was_point", "is_skirt", "refused"
# The fields are those of a `TARGET`. They are a stored format: add new ones at the end.
START = record(
    ("place", np.float64, 3), ("origin", np.float64, 3), *((name, np.float64) for name in _SCALARS)
)
Starts = Any
"""An array of `START` records, in the order of their cells."""

NO_STARTS: Starts = np.zeros(0, START)


@subkernel
def starts_of(targets: Targets, known: BoolArray) -> Starts:
    """Return the starts that fitted targets give. Only those that are `known` get an `origin`."""
    starts = np.empty(len(targets), START)
    for j in range(len(targets)):
        start, target = starts[j], targets[j]
        for p in range(3):
            start.place[p], start.origin[p] = target.place[p], target.place[p] if known[j] else np.nan
        start.cell, start.power, start.error = target.cell, target.power, target.error
        start.fluctuation, start.chirp_fluctuation = target.fluctuation, target.chirp_fluctuation
        start.was_point, start.is_skirt, start.refused = target.is_point, target.is_skirt, target.refused
    return starts


@subkernel
def targets_at(starts: Starts, first: int, stop: int) -> Targets:
    """Return a run of the starts as targets that are yet to be fitted."""
    targets = np.zeros(stop - first, TARGET)
    for j in range(len(targets)):
        start, target = starts[first + j], targets[j]
        for p in range(3):
            target.place[p], target.origin[p] = start.place[p], start.origin[p]
        target.power, target.error, target.refused = start.power, start.error, start.refused
        target.fluctuation, target.chirp_fluctuation = start.fluctuation, start.chirp_fluctuation
        target.was_point, target.is_skirt = start.was_point > 0.0, start.is_skirt > 0.0
    return targets
