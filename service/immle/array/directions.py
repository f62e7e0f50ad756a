"""A fit's sines as the user's angles: the alias to give, its degrees and its deviations."""

import math
from typing import NamedTuple

from immle.array.geometry import Geometry
from immle.array.plane import Plane, Sines

Angle = tuple[float | None, float | None]
"""Degrees, and their standard deviation."""

_ALIAS_DEVIATIONS = 3.0  # an alias this near the field of view may be the truth


class Direction(NamedTuple):
    """One target's angles.

    Attributes:
        correlation: That of the errors of its two angles.
        cycles: The phase from the array's origin to its middle, to which the fit refers.
    """

    dod: Angle
    doa: Angle
    elevation: Angle
    correlation: float
    ambiguous: bool
    cycles: float


def direction_of(
    geometry: Geometry, place: list[float], variances: list[float], covariance: float
) -> Direction | None:
    """Return the direction of a fitted place, given its sines' (co)variances; None if it is out of view."""
    axes, plane, ambiguous, cycles = geometry.axes, geometry.plane, False, 0.0
    shown = sines = [axis.fold(place[side]) for side, axis in enumerate(axes)]
    if plane is None:
        for side, axis in enumerate(axes):
            if not axis.sees(sines[side]):
                return None
            ambiguous |= axis.is_ambiguous(sines[side], _ALIAS_DEVIATIONS * math.sqrt(variances[side]))
    else:
        margin = _ALIAS_DEVIATIONS * math.sqrt(max(variances[:2]))
        (outside, alias), *others = plane.aliases(sines[0], sines[1], margin)
        if outside > max(math.hypot(*alias) - 1, 0.0) + 1e-6 and not geometry.confined:
            return None
        sines, ambiguous = list(alias), bool(others and others[0][0] <= outside + margin)
        shown, variances, covariance = _azimuth_and_elevation(plane, alias, variances, covariance)
    angles: dict[int | None, Angle] = {None: (None, None)}
    for side, axis in enumerate(axes):
        angles[side] = degrees(shown[side], variances[side])
        cycles += axis.middle * place[side] + axis.first * (sines[side] - place[side])
    correlation = covariance / math.sqrt(variances[0] * variances[1])
    return Direction(
        angles[geometry.dod], angles[geometry.doa], angles[geometry.elevation], correlation, ambiguous, cycles
    )


def _azimuth_and_elevation(
    plane: Plane, sines: Sines, variances: list[float], covariance: float
) -> tuple[list[float], list[float], float]:
    """Return sin az = u/√(1 - v²) and sin el = v, with their variances and covariance.

    A fit beyond the field of view is moved to its edge, and is as doubtful as that move is long.
    """
    u, v = plane.nearest_in_view(sines)
    moved = math.dist((u, v), sines) ** 2
    level = max(1 - v**2, 1e-12)
    slope, of_u, of_v = u * v / level, variances[0] + moved, variances[1] + moved
    of_azimuth = (of_u + 2 * slope * covariance + slope**2 * of_v) / level
    return [u / math.sqrt(level), v], [of_azimuth, of_v], (covariance + slope * of_v) / math.sqrt(level)


def degrees(sine: float, variance: float) -> tuple[float, float]:
    """Return the angle of a sine, and half the span of angles within one standard deviation of it."""
    deviation = math.sqrt(variance)
    low, high = sine - deviation, sine + deviation
    if low < -1 or high > 1:
        low, sine, high = (min(max(value, -1.0), 1.0) for value in (low, sine, high))
    return math.degrees(math.asin(sine)), math.degrees(math.asin(high) - math.asin(low)) / 2
