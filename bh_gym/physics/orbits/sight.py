"""Whether a satellite can serve a place: it must be high enough there, and far enough from the geostationary arc."""

import math

import numpy as np

from bh_gym.physics.geometry import elevation_sine
from bh_gym.scenario import Scenario

GEO_RADIUS_KM = 42_164.17
_ARC_POINTS = 65  # a parabola through the nearest three then finds an angle above 2° to 0.01°, and any to 0.1°
_CHUNK = 4096  # so many satellites are set against the arc at once, which keeps the memory small


class Sight:
    """The sky over P Earth-fixed places (P, 3) with these verticals. Its methods take satellites (..., 3)."""

    def __init__(self, scenario: Scenario, place_km: np.ndarray, normal: np.ndarray) -> None:
        self.place_km, self.normal = place_km, normal
        self.lowest_sine = math.sin(math.radians(scenario.min_elevation_deg))
        self._avoidance_deg = scenario.geo_avoidance_deg
        if self._avoidance_deg:
            self._arc = _directions_to_arc(place_km, normal)

    def elevation_sines(self, satellites_km: np.ndarray) -> np.ndarray:
        """(..., P): the sine of each satellite's elevation at each place."""
        return elevation_sine(satellites_km[..., None, :], self.place_km, self.normal)

    def can_serve(self, satellites_km: np.ndarray) -> np.ndarray:
        """(..., P): whether each satellite can serve each place."""
        is_high = self.elevation_sines(satellites_km) >= self.lowest_sine
        return is_high & ~self.is_near_arc(satellites_km) if self._avoidance_deg else is_high

    def is_near_arc(self, satellites_km: np.ndarray) -> np.ndarray:
        """(..., P): whether it is seen within `geo_avoidance_deg` of the arc."""
        if not self._avoidance_deg:
            return np.zeros((*satellites_km.shape[:-1], len(self.place_km)), bool)
        return self.angles_to_arc_deg(satellites_km) < self._avoidance_deg

    def angles_to_arc_deg(self, satellites_km: np.ndarray) -> np.ndarray:
        """(..., P): the angle to the nearest point of the arc above the horizon, or NaN if there is none."""
        listed_km = satellites_km.reshape(-1, 3)
        chunks = np.split(listed_km, range(_CHUNK, len(listed_km), _CHUNK))
        cosines = np.concatenate([self._cosines_to_arc(chunk) for chunk in chunks])
        return np.degrees(np.arccos(cosines.clip(-1, 1))).reshape(*satellites_km.shape[:-1], len(self.place_km))

    def _cosines_to_arc(self, satellites_km: np.ndarray) -> np.ndarray:
        towards = satellites_km - self.place_km[:, None]
        cosines = towards / np.linalg.norm(towards, axis=-1, keepdims=True) @ self._arc
        middle = cosines.argmax(axis=-1, keepdims=True).clip(1, _ARC_POINTS - 2)
        before, at, after = np.take_along_axis(cosines, middle + np.arange(-1, 2), axis=-1).T
        slope, bend = (after - before) / 2, before + after - 2 * at
        step = (slope / np.maximum(-bend, 1e-12)).clip(-1, 1)  # to the parabola's top, but not past the arc's end
        return at + step * (slope + step * bend / 2)


def _directions_to_arc(place_km: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """(P, 3, points): unit vectors to the arc, from where it rises to where it sets. Near a pole they are NaN."""
    x, y, _ = normal.T
    with np.errstate(invalid="ignore", divide="ignore"):
        half_span = np.arccos(np.vecdot(place_km, normal) / (GEO_RADIUS_KM * np.hypot(x, y)))
    longitude = np.arctan2(y, x)[:, None] + half_span[:, None] * np.linspace(-1, 1, _ARC_POINTS)
    arc_km = GEO_RADIUS_KM * np.stack([np.cos(longitude), np.sin(longitude), np.zeros_like(longitude)], axis=1)
    towards = arc_km - place_km[..., None]
    return towards / np.linalg.norm(towards, axis=1, keepdims=True)
