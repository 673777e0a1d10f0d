"""The loss in clear air, and the noise that rain radiates."""

from typing import Any

import numpy as np

from bh_gym.scenario import Scenario

RAIN_TEMPERATURE_K = 275.0
_BOLTZMANN_J_PER_K = 1.380649e-23
_GRAZING_SINE = 1e-3  # so that the loss stays finite at the horizon


def air_loss_db(scenario: Scenario, elevation_sine: Any) -> Any:
    """The air is a flat layer, so the path through it is 1 / sin(elevation) times as long as straight up."""
    return scenario.air_loss_db / np.maximum(elevation_sine, _GRAZING_SINE)


def noise_temperature_k(scenario: Scenario) -> float:
    """The temperature at which a resistor would give `noise_power_w` over the band."""
    return scenario.noise_power_w / (_BOLTZMANN_J_PER_K * scenario.bandwidth_mhz * 1e6)


def rain_noise_factor(scenario: Scenario, rain_db: Any) -> Any:
    """The noise in rain over that in dry air. Rain that absorbs a share of a signal radiates that share of its heat."""
    if not scenario.rain_noise:
        return 1.0
    return 1 + RAIN_TEMPERATURE_K * (1 - 10 ** (-rain_db / 10)) / noise_temperature_k(scenario)
