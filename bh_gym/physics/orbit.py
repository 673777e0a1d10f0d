"""The paper's orbit: a circle over a spherical Earth at rest."""

import numpy as np

from bh_gym.physics.geometry import EARTH_RADIUS_KM
from bh_gym.scenario import Scenario

EARTH_GM_KM3_PER_S2 = 398_600.4418


def circular_track_km(scenario: Scenario, axes: np.ndarray) -> np.ndarray:
    """Earth-fixed positions (U, 3), one per geometry update, heading east and overhead at mid-pass."""
    radius_km = EARTH_RADIUS_KM + scenario.altitude_km
    time_s = (np.arange(scenario.pass_updates) - scenario.pass_updates // 2) * scenario.update_ms * 1e-3
    angle = np.sqrt(EARTH_GM_KM3_PER_S2 / radius_km**3) * time_s
    east, _, up = axes
    return radius_km * (np.outer(np.sin(angle), east) + np.outer(np.cos(angle), up))
