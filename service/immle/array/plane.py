"""The directions of a planar array: the sines u = cos el·sin az and v = sin el, which fill a disc."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from immle._types import FloatArray

ALIKE = 0.995  # the correlation at which two steering vectors are taken for the same
_FARTHEST = 2.5  # the disc's diameter, and room for a fit that has strayed from it
_SHORTEST = 0.05  # wavelengths between two elements that count as apart
_MOST_CYCLES = 64  # aliases are sought this many cycles out along a baseline

Sines = tuple[float, float]
"""u and v."""


@dataclass(frozen=True, eq=False)
class Plane:
    """What a planar array sees.

    Attributes:
        azimuths, elevations: The field of view, as the sines of its limits.
        shifts: The shifts of (u, v) that leave the steering vector as it is, zero among them.
    """

    azimuths: tuple[float, float]
    elevations: tuple[float, float]
    shifts: list[Sines]

    @classmethod
    def of(cls, elements: FloatArray, azimuths: tuple[float, float], elevations: tuple[float, float]) -> Self:
        """Return that of [elements, 2] positions and heights."""
        return cls(
            azimuths, elevations, [(u, v) for u, v in _alias_shifts(elements - elements.mean(0)).tolist()]
        )

    @cached_property
    def bounds(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The lowest and highest u and v in the field of view."""
        heights = np.array([*self.elevations, np.clip(0, *self.elevations)])
        corners = np.outer(np.sqrt(1 - heights**2), self.azimuths)
        return (float(corners.min()), float(corners.max())), self.elevations

    def nearest_in_view(self, sines: Sines) -> Sines:
        """Return the direction in the field of view that is the same or close by."""
        length = max(math.hypot(*sines), 1.0)
        v = min(max(sines[1] / length, self.elevations[0]), self.elevations[1])
        level = math.sqrt(1 - v * v)
        return min(max(sines[0] / length, level * self.azimuths[0]), level * self.azimuths[1]), v

    def aliases(self, u: float, v: float, margin: float) -> list[tuple[float, Sines]]:
        """Return how far each alias of a direction is from the field of view, and that alias.

        The nearest come first, and of those in view the ones nearest to its middle. Some that are more than
        `margin` farther than the direction itself are left out.
        """
        middle, found = [sum(ends) / 2 for ends in self.bounds], []
        reach = 1 + math.dist((u, v), self.nearest_in_view((u, v))) + margin
        for alias in ((u + across, v + up) for across, up in self.shifts):
            if math.hypot(*alias) > reach + 1e-9:
                continue
            found.append(
                (round(math.dist(alias, self.nearest_in_view(alias)), 9), math.dist(alias, middle), alias)
            )
        return [(outside, alias) for outside, _, alias in sorted(found)]


def _alias_shifts(elements: FloatArray) -> FloatArray:
    """An alias adds whole cycles along every baseline, so try those that do so along two short ones."""
    baselines = elements - elements[np.argmin(np.linalg.norm(elements, axis=1))]
    baselines = baselines[np.argsort(np.linalg.norm(baselines, axis=1))]
    first = baselines[np.argmax(np.linalg.norm(baselines, axis=1) > _SHORTEST)]
    across = abs(baselines @ [first[1], -first[0]]) / max(math.hypot(*first), _SHORTEST)
    if across.max() < 1e-3 * _SHORTEST:
        raise ValueError(
            "the live elements lie on one slanted line, which cannot tell azimuth from elevation; "
            "give their positions along that line, without heights"
        )
    pair = np.array([first, baselines[np.argmax(across >= min(_SHORTEST, across.max()))]])
    most = np.minimum(_FARTHEST * np.linalg.norm(pair, axis=1), _MOST_CYCLES).astype(int)
    cycles = np.stack(np.meshgrid(*(np.arange(-each, each + 1) for each in most)), -1).reshape(-1, 2)
    shifts = np.linalg.solve(pair, cycles.T).T
    shifts = shifts[np.linalg.norm(shifts, axis=1) < _FARTHEST]
    phasors = np.exp(2j * np.pi * shifts @ elements.T)
    return np.asarray(shifts[abs(phasors.mean(1)) > ALIKE])
