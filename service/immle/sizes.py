"""The sizes into which the estimator cuts a CPI. `limits` needs them too, so this module needs no Numba."""

import math
from itertools import pairwise

MOST_PULSES = 256  # T has an entry for each pair of pulses, so a longer CPI has the other two forms only
PENDING_SAMPLES = 2048  # training cells wait until they have this many, since pooling has a fixed cost
MOST_BEAMS = 1 << 16  # a bistatic array with more is searched one angle after the other
SAMPLED_SINES, FINE_PEAKS = 32, 32  # then these are its grid along each angle, and the peaks of each stage
_STRETCH, _MOST_STRETCHES = 48, 16  # about this many cells share one clutter model
_FEWEST_CELLS = 8  # fewer leave no cells to learn from beside a target's own
_MOST_JOINT = 192  # dimensions; an eigendecomposition of this size takes some milliseconds
_MOST_RESPONSES = 1 << 22  # entries of one table of beam responses


def is_lone(cells: int) -> bool:
    """Return whether the cells are so few that each must learn from what its own targets leave."""
    return cells < _FEWEST_CELLS


def stretches_of(cells: int) -> tuple[range, ...]:
    """Return the runs of range cells that share a clutter model."""
    count = min(max(cells // _STRETCH, 1), _MOST_STRETCHES)
    return tuple(range(*ends) for ends in pairwise(cells * index // count for index in range(count + 1)))


def fold_of(cells: int, pulses: int, channels: int) -> int:
    """Return the pulses in a snapshot of the clutter's joint form; 1 where there can be none.

    A cell must give two or more snapshots, and four where there are few others to learn from.
    """
    most = min(_MOST_JOINT // channels, pulses // (4 if is_lone(cells) else 2))
    return min(range(1, max(most, 1) + 1), key=lambda fold: 1 / fold + pulses % fold / pulses)


def doppler_bins(pulses: int) -> int:
    """Return the Dopplers of the search: a power of two, and about two to a resolution cell."""
    return 1 << math.ceil(math.log2(1.6 * pulses)) if pulses > 1 else 1


def sectors_of(bins: int, responses: float) -> int:
    """Return as many runs of Doppler bins with beam `responses` of their own as there is room for."""
    while bins > 2 and bins * responses > _MOST_RESPONSES:
        bins //= 2
    return bins
