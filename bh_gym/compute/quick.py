"""A sum and a logarithm of float32 numbers that the compiler can vectorise, which it cannot do with the usual ones."""

import math

import numpy as np

from bh_gym.compute.jit import kernel_simd

_MANTISSA_BITS = 23
_BITS_OF_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))


@kernel_simd
def quick_sum(values: np.ndarray) -> np.float32:
    """The sum of a vector, in whichever order is fastest."""
    total = np.float32(0)
    for i in range(len(values)):
        total += values[i]
    return total


@kernel_simd
def quick_log(x: np.float32) -> np.float32:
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
