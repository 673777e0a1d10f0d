"""A sum, a logarithm and a search for the least value that the compiler can vectorise, unlike the usual ones."""

import math

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_simd

_MANTISSA_BITS = 23
_BITS_OF_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_INDEX_MASK, _ALL_BUT_THE_SIGN = 2**16 - 1, 2**63 - 1


@kernel_inline
def simd_lanes(count: int, block: int) -> int:
    """The count, rounded up to whole blocks. A vectorised loop is faster with such padding than with a scalar tail."""
    return -(-count // block) * block


@kernel_inline
def quick_argmin(offsets: np.ndarray, sign: float, values: np.ndarray) -> int:
    """Where offsets + sign · values is least, among at most 65,536 offsets. The first of equal ones wins.

    It compares each sum's bits as a whole number, with the index in place of its last 16 bits.
    """
    least = _ALL_BUT_THE_SIGN
    for index in range(len(offsets)):
        bits = int(np.float64(offsets[index] + sign * values[index]).view(np.int64))
        rising = bits ^ ((bits >> 63) & _ALL_BUT_THE_SIGN)  # a negative number's bits fall as it rises
        least = min(least, (rising & ~_INDEX_MASK) | index)
    return least & _INDEX_MASK


@kernel_simd
def quick_sum(values: np.ndarray) -> np.float32:
    """The sum of a vector, in whichever order is fastest."""
    total = np.float32(0)
    for i in range(len(values)):
        total += values[i]
    return total


def _series_log(x: np.float32) -> np.float32:
    """ln x for a positive float32, to within 2e-7 plus the rounding of the result.

    It writes x as 2^e · m with m from √½ to √2, and sums the series ln m = 2 artanh((m − 1) / (m + 1)).
    """
    bits, one = np.float32(x).view(np.int32), np.float32(1)
    exponent = np.int32(bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    ratio = (mantissa - one) / (mantissa + one)
    square = ratio * ratio
    series = np.float32(2) + square * (np.float32(2 / 3) + square * (np.float32(2 / 5) + square * np.float32(2 / 7)))
    return np.float32(np.int32(exponent)) * np.float32(math.log(2)) + ratio * series


quick_log = kernel_simd(_series_log)
steady_log = kernel_inline(_series_log)  # a little slower, but it rounds alike on every processor


@kernel
def all_finite(values: np.ndarray) -> bool:
    """`np.isfinite(values).all()` for a vector, in a fraction of the time if it is short."""
    is_finite = True
    for i in range(len(values)):
        is_finite &= abs(values[i]) < np.inf
    return is_finite
