"""One CPI as the search sees it."""

from typing import NamedTuple

from immle._types import BoolArray, ComplexArray, FloatArray, IntArray
from immle.detection.budget import Budget
from immle.detection.starts import Starts


class Cube(NamedTuple):
    """One CPI, and what is known of each cell.

    Attributes:
        data: [cells, pulses, channels].
        powers: 0 for a cell that is to be passed over.
        steady: Whether its static returns keep their pattern from CPI to CPI.
        prominent: Whether it is one of a few that stand far over their neighbours.
        changes: The part of its static returns that is new since the last CPI.
        recurring: Whether its search peaks at one place in CPI after CPI.
        fewest: The targets that it must be given.
        starts: The last CPI's targets.
        noise: Unit white noise: as many values as a cell has samples, and one more for each cell.
        fleeting: Whether the last CPI lost targets, so that new ones may be clutter.
        turn: The number of the CPI.
        budget: The time that is left for it.
    """

    data: ComplexArray
    powers: FloatArray
    steady: BoolArray
    prominent: BoolArray
    changes: FloatArray
    recurring: BoolArray
    fewest: IntArray
    starts: Starts
    noise: ComplexArray
    fleeting: bool
    turn: int
    budget: Budget
