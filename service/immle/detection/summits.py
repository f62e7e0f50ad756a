"""Peaks that come back at one place of one cell, CPI after CPI, and yet fail their tests.

Clutter draws its peaks anew, so these are likely targets. Were they learnt, they would raise both the clutter
and the threshold at their own place, and never be found.
"""

from typing import Any

import numpy as np

from immle._compile import subkernel
from immle._types import BoolArray, record
from immle.array.geometry import Manifold
from immle.detection.candidates import GRID_LOSS
from immle.detection.cells import Cells
from immle.detection.echoes import ON_GRID
from immle.detection.verdict import Verdict
from immle.fit.problem import DOPPLER
from immle.fit.signal import dopplers_apart, echo_likeness, steering_at

FAVOURITE = record(("place", np.float64, 3), ("credit", np.float64))
Favourites = Any
"""For each cell, the place at which its search peaks most often, and a credit for that."""

NO_FAVOURITES: Favourites = np.zeros(0, FAVOURITE)

_GAIN, _RECURRING, _MOST = 2, 6, 12  # a return adds this credit and any other CPI takes 1


@subkernel
def followed(
    before: Favourites, cells: Cells, verdict: Verdict, manifold: Manifold, threshold: float
) -> Favourites:
    """Return the favourites after a CPI with the summits of these `cells`, by a majority vote.

    One earns nothing if it is no higher than noise makes them, or if it has the Doppler of a target that
    passed: then it is that target, or its array error.
    """
    after, is_target, pair = np.empty(len(cells), FAVOURITE), np.zeros(len(cells), np.bool_), np.empty((2, 3))
    for j in range(len(verdict.targets)):
        target = verdict.targets[j]
        apart = dopplers_apart(target.place[DOPPLER], cells[target.cell].place[DOPPLER], manifold)
        is_target[target.cell] |= verdict.passes[j] and apart < 1.0
    for cell in range(len(cells)):
        credit = before[cell].credit - 1.0 if len(before) else 0.0
        if len(before) and cells[cell].height > GRID_LOSS * threshold and not is_target[cell]:
            for p in range(3):
                pair[0, p], pair[1, p] = before[cell].place[p], cells[cell].place[p]
            if echo_likeness(pair, steering_at(manifold, pair), 0, 1, manifold) > ON_GRID:
                credit = min(before[cell].credit + _GAIN, _MOST)
        after[cell].credit = max(credit, 1.0)
        for p in range(3):
            after[cell].place[p] = before[cell].place[p] if credit > 0.0 else cells[cell].place[p]
    return after


def is_recurring(favourites: Favourites, cells: int) -> BoolArray:
    """Return whether each cell has such a peak."""
    return np.asarray(favourites["credit"] >= _RECURRING) if len(favourites) else np.zeros(cells, bool)
