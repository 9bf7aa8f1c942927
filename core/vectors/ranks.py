"""Quantiles inside kernels, which cannot allocate."""

from ..arrays import Floats
from .jit import helper


@helper
def quantile(values: Floats, share: float) -> float:
    """`sorted(values)[int(share * len(values))]`, by Hoare's selection. It reorders the values."""
    rank, low, high = int(share * len(values)), 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return float(values[rank])
