"""Order statistics. Numba's own sort and median take seconds to compile."""

from immle._compile import subkernel
from immle._types import FloatArray


@subkernel
def ranked(values: FloatArray, rank: int) -> float:
    """Return the value that `rank` others lie under, by Hoare's selection."""
    values, low, high = values.copy(), 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return float(values[rank])
