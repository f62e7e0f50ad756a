"""The check of the threshold against the data.

Where the model is right, the search's statistic is exponential. Its real distribution is counted in classes
of the clutter-to-noise ratio at each point of the search, since the model errs where the clutter is. One with
a heavier tail gets a Weibull law, which maps its statistic back to an exponential one.
"""

import math
from typing import Any

import numpy as np

from immle._compile import kernel, subkernel
from immle._types import FloatArray, record

CLASS_EDGES = 10 ** (np.array([-20.0, -13.0, -7.0, 0.0, 7.0, 15.0, 25.0]) / 10)
CLASSES, CLEAR_CLASSES = len(CLASS_EDGES) + 1, 3  # in the first three, clutter costs under 1 dB
CLUTTER_SHARES = 1 - 1 / (1 + np.append(CLASS_EDGES / 2, np.inf))  # in each class, of the filter's output
BINS, BIN_WIDTH = 64, 0.5

# The Weibull law of one class: a statistic at `level` has this `significance`, and `scale` is its mean.
TAIL = record(*((name, np.float64) for name in ("level", "significance", "exponent", "scale")))
Tails = Any
"""A `TAIL` for each class."""

EXPONENTIAL: Tails = np.ones(CLASSES, TAIL)

_RAREST = 1e-4  # rarer values may be those of targets that nothing has recognised
_FEWEST = 10.0  # independent values that must lie over a level
_SAFETY = 8.0  # a tail that is clearly heavy is a mixture, and heavier still further out: allow a factor of e
_HEAVIEST = 0.25  # the least Weibull shape


@subkernel
def corrected(tails: Tails, clutter_class: int, significance: float) -> float:
    """Return the significance that the data bear out; never more than the model's."""
    tail = tails[clutter_class]
    return float(min(significance, tail.significance * (significance / tail.level) ** tail.exponent))


@kernel
def fit_tails(counts: FloatArray, oversampling: float) -> Tails:
    """Return the laws from the histograms, in which each independent value stands `oversampling` times.

    The law passes through two points: the highest level that enough values exceed, and the one of half its
    significance. Each count is taken two standard deviations low, so that chance raises no threshold.
    """
    tails = EXPONENTIAL.copy()
    for c in range(CLASSES):
        total = mean = 0.0
        for b in range(BINS):
            total, mean = total + counts[c, b], mean + counts[c, b] * (b + 0.5) * BIN_WIDTH
        above, top, significances = total, 0, np.zeros(BINS)
        for b in range(1, BINS):
            above -= counts[c, b - 1]
            if above < max(_FEWEST * oversampling, _RAREST * total):
                break
            fewest = (math.sqrt(above / oversampling) - 1.0) ** 2 * oversampling
            top, significances[b] = b, min(math.log(total / fewest), b * BIN_WIDTH)
        half = top
        while half > 1 and significances[half] > 0.5 * significances[top]:
            half -= 1
        if half < top and significances[top] < top * BIN_WIDTH:
            shape = math.log(significances[top] / significances[half]) / math.log(top / half)
            safety = min(_SAFETY * (1.0 - min(shape, 1.0)), 1.0)
            tails[c].level = top * BIN_WIDTH
            tails[c].significance = max(significances[top] - safety, 0.5 * significances[top])
            tails[c].exponent, tails[c].scale = min(max(shape, _HEAVIEST), 1.0), max(mean / total, 1.0)
    return tails
