"""Score agents under your own traffic and your own antenna: python own_models.py"""

import numpy as np

from bh_gym.train import compare


def moving_crowd(time_ms: float, sink_km: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each sink's Mbit in this cycle: 10 kbit packets, most of them around a point that moves east."""
    distance_km = np.hypot(sink_km[:, 0] + 40 - 0.4 * time_ms, sink_km[:, 1])
    return rng.poisson(30 + 150 * np.exp(-((distance_km / 25) ** 2))) * 0.01


def gaussian_beam(angle_deg: np.ndarray) -> np.ndarray:
    """Linear gain: half at 1.5°, and a floor 50 dB down."""
    return np.maximum(0.5 ** ((angle_deg / 1.5) ** 2), 1e-5)


print(compare(["jbspo", "greedy"], seeds=2, traffic=moving_crowd))
print(compare(["jbspo", "greedy"], seeds=2, antenna=gaussian_beam))
