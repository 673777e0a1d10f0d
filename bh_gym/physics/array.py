"""A flat phased array that faces straight down, towards the Earth's centre.

An array tells two directions apart only by their *direction cosines*, which are the parts of their unit vectors that
lie in its plane. Far from straight down, those change slowly with the angle, so a beam there is stretched.
"""

import math

import numpy as np

from bh_gym.compute.jit import kernel_inline

Vector = tuple[float, float, float]


@kernel_inline
def in_plane(x: float, y: float, z: float, satellite_km: np.ndarray) -> tuple[Vector, float]:
    """The part of a unit vector that lies in the array's plane, and the cosine of its angle from straight down."""
    scale = -1 / math.sqrt(satellite_km[0] ** 2 + satellite_km[1] ** 2 + satellite_km[2] ** 2)
    down_x, down_y, down_z = scale * satellite_km[0], scale * satellite_km[1], scale * satellite_km[2]
    cosine = x * down_x + y * down_y + z * down_z
    return (x - cosine * down_x, y - cosine * down_y, z - cosine * down_z), cosine


def direction_cosines(satellite_km: np.ndarray, places_km: np.ndarray, east: np.ndarray) -> np.ndarray:
    """Those (P, 2) of Earth-fixed places (P, 3). The first axis in the array's plane is the one nearest to `east`."""
    up = satellite_km / np.linalg.norm(satellite_km)
    second = np.cross(up, east)
    second /= np.linalg.norm(second)
    towards = places_km - satellite_km
    return towards @ np.column_stack([np.cross(second, up), second]) / np.linalg.norm(towards, axis=1, keepdims=True)


def scan_loss_db(satellite_km: np.ndarray, place_km: np.ndarray, exponent: float) -> float:
    """By how much the peak gain towards this place is less than that straight down."""
    towards = (place_km - satellite_km) / np.linalg.norm(place_km - satellite_km)
    return -10 * exponent * math.log10(-towards @ satellite_km / np.linalg.norm(satellite_km))
