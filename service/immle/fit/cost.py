"""The time that fits and searches take.

It is reckoned from the work and not read from a clock, so that one input gives one answer on any machine.
The constants were measured on one core of an AMD EPYC.
"""

from immle._compile import subkernel
from immle.array.geometry import Grid
from immle.fit.problem import Problem

_CALL_S, _PRODUCT_S = 6e-6, 1.5e-9  # one complex product in a loop
_MATRIX_S = 0.15 * _PRODUCT_S  # and in a product of matrices


@subkernel
def pass_s(problem: Problem, count: int, components: int) -> float:
    """Return the time of one pass of a fit of `count` targets."""
    whitening, columns = problem.whitening, 4 * count
    by_sample = count * (12 * whitening.fold + 4 * count)
    by_sample += components * (3 * (columns + whitening.fold) + 2 * components)
    whitened = columns * (whitening.spatial.size + whitening.temporal.size)
    return count * _CALL_S + _PRODUCT_S * (problem.data.size * by_sample + columns**3) + _MATRIX_S * whitened


@subkernel
def search_s(problem: Problem, grid: Grid) -> float:
    """Return the time of one search."""
    points, channels = len(grid.sines) * len(grid.dopplers), len(grid.inner)
    coarse = len(grid.dopplers) * grid.sides.inner.size * len(grid.sides.outer)
    products = 0.5 * points * channels + 2 * coarse
    return _CALL_S + _PRODUCT_S * (3 * points + 10 * problem.data.size) + _MATRIX_S * products
