"""The Bessel antenna pattern of eqs. 3 and 4."""

import functools
import math

import numpy as np
from scipy.special import jv

from bh_gym.compute.jit import kernel_inline

HALF_POWER_U = 2.07123
_TABLE_POINTS_PER_U = 256  # keeps the interpolated pattern within 1e-6 of the exact one


def _amplitude(u: np.ndarray) -> np.ndarray:
    u = np.maximum(np.abs(u), 1e-8)
    return jv(1, u) / (2 * u) + 36 * jv(3, u) / u**3


def pattern(angle_deg: float | np.ndarray, half_power_deg: float) -> np.ndarray:
    """G(θ) / G_max = (J₁(u) / 2u + 36 J₃(u) / u³)², with u = 2.07123 sin θ / sin θ_3dB."""
    return _amplitude(HALF_POWER_U * np.sin(np.radians(angle_deg)) / math.sin(math.radians(half_power_deg))) ** 2


@functools.lru_cache(maxsize=8)
def amplitude_table(half_power_deg: float) -> np.ndarray:
    """The pattern's signed square root at even steps of sin θ from 0 to 1, and one step beyond."""
    u_max = HALF_POWER_U / math.sin(math.radians(half_power_deg))
    steps = math.ceil(u_max * _TABLE_POINTS_PER_U)
    return _amplitude(np.arange(steps + 2) * (u_max / steps))


@kernel_inline
def tabulated_pattern(sine: float, table: np.ndarray) -> float:
    """G(θ) / G_max for 0 ≤ sin θ ≤ 1, interpolated in an `amplitude_table`."""
    position = sine * (len(table) - 2)
    index = np.uint32(position)
    amplitude = table[index] + (position - index) * (table[index + np.uint32(1)] - table[index])
    return amplitude * amplitude
