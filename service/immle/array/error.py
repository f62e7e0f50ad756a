"""The error of the array's gains, as strong targets show it over many CPIs."""

import math
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from immle._types import FloatArray, IntArray
from immle.array.geometry import Manifold

_STRONGEST = 5  # the targets of a CPI that are asked
_VISIBLE = 0.1**2  # an ε² that a target must be strong enough to show
_SAME = 0.05  # in resolution cells; the lines of one reflector agree better than this


class ArrayError(NamedTuple):
    """Fading sums of the misfit beyond the noise, of the misfit that ε = 1 would give, and of the noise."""

    excess: float = 0.0
    exposure: float = 0.0
    noise: float = 0.0

    def pooled(self, targets: list[list[float]], fading: float) -> "ArrayError":
        """Return the sums with one CPI's targets added. Each CPI counts alike once its target is strong.

        Each target is its exposure, the ε² that it shows, and its noise. Of three or more, the one with the
        second least error answers: an array's error shows in all, but walls and leakage add their own.
        """
        excess = exposure = noise = 0.0
        if targets:
            strongest = sorted(targets)
            least = min(strongest[-1][2] / _VISIBLE, strongest[-1][0])
            asked = sorted((each for each in strongest[-_STRONGEST:] if each[0] >= least), key=itemgetter(1))
            exposure, variance, noise = asked[min((len(asked) - 1) // 2, 1)]
            excess = variance * exposure
            weight = 1 / (1 + max(excess, 0.0) / (10 * noise))
            excess, exposure, noise = weight * excess, weight * exposure, weight * noise
        return ArrayError(
            fading * self.excess + excess, fading * self.exposure + exposure, fading * self.noise + noise
        )

    def variance(self) -> float:
        """Return the ε² that is clearly shown, or else 0."""
        return (
            self.excess / self.exposure if self.excess > 2 * self.noise + 5 * math.sqrt(self.noise) else 0.0
        )

    def misfit(self) -> float | None:
        """Return ε, or None while no target has been strong enough to show it."""
        if self.variance() or self.exposure * _VISIBLE > self.noise:
            return math.sqrt(max(self.excess, 0.0) / self.exposure)
        return None


def split_error(manifold: Manifold, cells: IntArray, places: FloatArray, powers: FloatArray) -> float:
    """Return the amplitude of a strong line's companions over its own; the median of the strongest lines.

    Swapped channels make several exact lines of one reflector. They share its Doppler, and either one of its
    two angles or, with one angle, are more than a real pair would be.
    """
    ratios: list[float] = []
    free = np.ones(len(cells), bool)
    for index in np.argsort(-powers):
        if len(ratios) == _STRONGEST:
            break
        if free[index]:
            same = abs(places - places[index]) < _SAME * manifold.resolutions
            group = free & (cells == cells[index]) & same[:, 2]
            free &= ~group
            is_split = same[group, :2].any(1).all() if manifold.angles == 2 else group.sum() > 2
            ratios.append(is_split * (powers[group].sum() / powers[index] - 1))
    return math.sqrt(sorted(ratios)[(len(ratios) - 1) // 2]) if ratios else 0.0
