"""Whether a CPI's clutter is still that of the earlier ones."""

import math

from immle.clutter.model import Moments

OUTLIER = 6.0  # a CPI this many standard deviations from the earlier ones is not of their clutter
_DRIFT, _CHANGE = 2.0, 10.0  # Page's test: surprise beyond the first adds up, and the second ends the memory
_LEVEL_DOUBT = 1.0, 0.1  # the deviation that is assumed before any has been seen, and the least
_UNEVENNESS_DOUBT = 0.3, 0.05  # likewise


def surprise(past: Moments, level: float, unevenness: float) -> float:
    """Return by how many standard deviations a CPI is louder, fainter or less white than those before."""
    return max(
        abs(_deviations(level, past.median_level, past.median_level_squared, past.cpis, *_LEVEL_DOUBT)),
        _deviations(unevenness, past.unevenness, past.unevenness_squared, past.cpis, *_UNEVENNESS_DOUBT),
    )


def _deviations(
    value: float, total: float, squares: float, count: float, doubt: float, least: float
) -> float:
    mean = total / count
    variance = (max(squares - count * mean**2, 0.0) + doubt**2) / count
    return (value - mean) / math.sqrt(variance + least**2)


def cusum(before: float, deviations: float) -> float:
    """Return the CUSUM statistic after one more CPI."""
    return max(before + min(deviations, OUTLIER) - _DRIFT, 0.0)


def has_changed(statistic: float) -> bool:
    """Return whether the surprises add up to a change: three outliers in a row, or a longer run of less."""
    return statistic >= _CHANGE
