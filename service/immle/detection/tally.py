"""What the searches of a stretch's cells show of its clutter."""

import numpy as np

from immle._compile import kernel
from immle._types import BoolArray, FloatArray, SingleArray
from immle.detection.cells import Cells
from immle.kernels.order import ranked

FEWEST_FREE = 1 / 4  # of a stretch's cells; with fewer free of things, the others must teach too


@kernel
def tally(
    cells: Cells, statistics: SingleArray, free: BoolArray, recurring: BoolArray
) -> tuple[FloatArray, float, float]:
    """Return the summed histograms, the median level and the mean unevenness of the `free` cells.

    Where too few are free, the level is the median of as many of the quietest as there should be.
    """
    counts, uneven = np.zeros(statistics.shape[1:]), 0.0
    own, every, count, searched = np.empty(len(cells)), np.empty(len(cells)), 0, 0
    for index in range(len(cells)):
        if cells[index].height:
            every[searched], searched = cells[index].level, searched + 1
        if free[index]:
            own[count], count, uneven = cells[index].level, count + 1, uneven + cells[index].unevenness
        for c in range(len(counts) if free[index] and not recurring[index] else 0):
            for b in range(statistics.shape[2]):
                counts[c, b] += statistics[index, c, b]
    if count < FEWEST_FREE * searched:
        return counts, ranked(every[:searched], int(FEWEST_FREE * searched / 2)), uneven / max(count, 1)
    return counts, ranked(own[:count], count // 2) if count else 0.0, uneven / max(count, 1)
