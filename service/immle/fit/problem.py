"""What the kernels work on: one range cell's snapshots, and records of its targets."""

from typing import Any, NamedTuple

import numpy as np

from immle._types import ComplexArray, FloatArray, record
from immle.array.geometry import Manifold
from immle.clutter.levels import Prior
from immle.clutter.whitening import Whitening

DOPPLER = 2  # its index in `place` and `variance`, after the two sines

# Energies are whitened and weighted: clutter and noise give 1 for each complex degree of freedom.
_FIELDS: list[Any] = [
    # The parameters. A target's echo is (amplitude · line + fluctuation) ⊗ (steering vector + error).
    ("cell", np.int64),
    ("place", np.float64, 3),
    ("amplitude", np.complex128),  # at the middle pulse and the middle of the array
    ("fluctuation", np.float64),  # the variance of its amplitude about the line
    ("chirp_fluctuation", np.float64),  # and from one transmitter's turn to the next
    ("error", np.float64),  # the variance ε² of each channel's gain
    # What the fit shows.
    ("variance", np.float64, 3),
    ("covariance", np.float64),  # of its two sines
    ("power", np.float64),
    ("gain", np.float64),  # the energy of its line that no other target could explain
    ("restored", np.float64),  # the energy that its line gets back from being whitened twice
    ("gain_in_beam", np.float64),  # the same, without the array errors of stronger targets
    ("gain_at_doppler", np.float64),  # and without their fluctuations
    ("least_gain", np.float64),  # the same, were the cell's texture as high as any
    ("level_freedom", np.float64),  # the degrees of freedom to which the background's level is known
    ("texture_freedom", np.float64),  # likewise the clutter's, so far as it matters at this place
    ("beam", np.float64),  # the residual energy in its direction, at every Doppler
    ("beam_freedom", np.float64),
    ("misfit", np.float64),  # the residual energy at its Doppler, in every direction
    ("misfit_freedom", np.float64),
    ("shown_error", np.float64),  # the ε² that would give this misfit
    ("error_exposure", np.float64),  # the misfit that ε = 1 would give
    ("beside", np.float64),  # the residual energy in the directions next to its own
    ("shared_beam", np.float64),  # the fluctuation of stronger targets in its direction
    ("shared_error", np.float64),  # the largest ε² among targets with its Doppler
    ("coherent_power", np.float64),  # the power of stronger targets with its Doppler
    ("source_power", np.float64),  # that of a fluctuating one with its wave, which shows an array error
    ("cancels", np.bool_),  # whether it and another line mostly cancel each other
    # What the tests decide.
    ("origin", np.float64, 3),  # where the last CPI had it; NaN for a new target
    ("held", np.bool_),  # whether it is still there
    ("is_line", np.bool_),
    ("is_point", np.bool_),  # whether its fluctuation is as narrow in angle as a point's
    ("was_point", np.bool_),  # whether it was one before this CPI
    ("significance", np.float64),
    ("margin", np.float64),  # by how much that passes its threshold
    ("peak_significance", np.float64),  # against the learnt clutter alone, whatever else its cell holds
    ("clutter_class", np.int64),
    # What saves the next CPI work.
    ("is_skirt", np.bool_),  # whether its echo is stronger in a neighbouring cell
    ("refused", np.float64),  # the significance of a further peak in its cell that was fitted and failed
]
TARGET = record(*_FIELDS)
Targets = Any
"""An array of `TARGET` records."""


class Problem(NamedTuple):
    """The data of one range cell, and all that is known before its targets are.

    Attributes:
        data: [snapshots, dimensions].
        power: The mean power of the cell's samples.
        least_error: The ε² that the array is known to have.
        lines, fluctuations: Whether a target may have a line, and whether it may fluctuate.
        left_s: One number, the time that is left for this cell, from which its fits and searches take.
    """

    data: ComplexArray
    power: float
    whitening: Whitening
    prior: Prior
    manifold: Manifold
    least_error: float
    lines: bool
    fluctuations: bool
    left_s: FloatArray
