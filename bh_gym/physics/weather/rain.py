"""Rain fade: log-normal in dB, correlated between cells and over time."""

import copy
import functools
import math
import warnings
from typing import Self

import numpy as np

from bh_gym.errors import require_extra, warn
from bh_gym.physics.ground import Ground
from bh_gym.scenario import Scenario

_LOWEST_ITU_ELEVATION_DEG = 5.0
_ITU_BAND_GHZ = (1, 55)


@functools.lru_cache(maxsize=64)
def itu_depth_db(lat_deg: float, lon_deg: float, frequency_ghz: float, elevation_deg: float, percent: float) -> float:
    """The rain attenuation exceeded `percent` % of an average year, by ITU-R P.618."""
    require_extra("rain", "rain_exceedance_percent", "itur")
    # Importing itur changes NumPy's error state; leaving the block puts the caller's back.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from itur.models.itu618 import rain_attenuation

        depth_db = float(rain_attenuation(lat_deg, lon_deg, frequency_ghz, elevation_deg, p=percent).value)
    return depth_db if math.isfinite(depth_db) else 0.0  # where it never rains, the method divides zero by zero


class Climate:
    """The statistics of a scenario's rain."""

    def __init__(self, scenario: Scenario, ground: Ground, elevation_deg: float) -> None:
        self.depth_db = scenario.rain_db
        if scenario.rain_exceedance_percent is not None:
            low_ghz, high_ghz = _ITU_BAND_GHZ
            if not low_ghz <= scenario.frequency_ghz <= high_ghz:
                warn(
                    f"The rain method of ITU-R P.618 holds from {low_ghz} to {high_ghz} GHz, and frequency_ghz is "
                    f"{scenario.frequency_ghz:g}, so the fade is extrapolated. "
                    "Set rain_db in place of rain_exceedance_percent."
                )
            place = ground.lat_deg, (ground.lon_deg + 180) % 360 - 180
            elevation_deg = max(elevation_deg, _LOWEST_ITU_ELEVATION_DEG)
            self.depth_db = itu_depth_db(
                *place, scenario.frequency_ghz, elevation_deg, scenario.rain_exceedance_percent
            )
        distance_km = np.linalg.norm(ground.cell_map_km[:, None] - ground.cell_map_km, axis=-1)
        correlation = np.exp(-distance_km / scenario.rain_distance_km)
        self.mixing = np.linalg.cholesky(correlation + 1e-9 * np.eye(len(correlation)))
        self.memory = math.exp(-scenario.update_ms * 1e-3 / scenario.rain_time_s)
        self.spread = scenario.rain_spread


class Rain:
    """One episode's fade, depth · exp(σz − σ²/2) dB. z is a unit Gaussian field with correlation
    exp(−distance / rain_distance_km − time / rain_time_s), so the mean fade is the depth.
    """

    def __init__(self, climate: Climate, rng: np.random.Generator) -> None:
        self._climate, self._rng = climate, rng
        self._noise = rng.standard_normal(len(climate.mixing))

    def next_fade_db(self) -> np.ndarray:
        """Each cell's fade (N,) at the next geometry update."""
        climate, fresh = self._climate, self._rng.standard_normal(len(self._noise))
        self._noise = climate.memory * self._noise + math.sqrt(1 - climate.memory**2) * fresh
        return climate.depth_db * np.exp(climate.spread * (climate.mixing @ self._noise) - climate.spread**2 / 2)

    def fork(self, rng: np.random.Generator) -> Self:
        """The same fade now, with `rng` for its later changes."""
        twin = copy.copy(self)
        twin._rng = rng
        return twin
