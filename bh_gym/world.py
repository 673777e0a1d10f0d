"""What all episodes of a scenario share: cells, the pass, the antenna and the rate curve."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.antenna import amplitude_table
from bh_gym.channel import snr_at_one_km
from bh_gym.errors import InputError
from bh_gym.geometry import Region, local_axes, scatter_in_hexagons, spiral_centres_km, to_earth
from bh_gym.link import rate_curve
from bh_gym.orbit import circular_track_km
from bh_gym.scenario import Scenario

MAX_SNR_DB = 90


class Sinks(NamedTuple):
    """An episode's sinks, in order of their cells."""

    cell: np.ndarray  # (S,)
    map_km: np.ndarray  # (S, 2)


class World:
    """The fixed part of a scenario, computed once per env."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.region = Region(local_axes(0.0, 0.0))
        self.cell_map_km = spiral_centres_km(scenario.n_cells, scenario.cell_radius_km)
        self.track_km = circular_track_km(scenario, self.region.axes)
        self.cell_km, self.cell_normal = to_earth(self.cell_map_km, self.region)
        self.antenna_table = amplitude_table(scenario.tx_half_power_deg)
        self.snr_at_one_km = snr_at_one_km(scenario)
        self.curve = rate_curve(scenario)
        self.max_sinks = _room_for_random_sinks(scenario)
        self._check_link_budget()

    def _check_link_budget(self) -> None:
        lowest_km = np.linalg.norm(self.track_km, axis=1).min() - self.region.equatorial_radius_km
        if self.snr_at_one_km / lowest_km**2 > 10 ** (MAX_SNR_DB / 10):
            raise InputError(
                f"A beam's SNR would pass the limit of {MAX_SNR_DB} dB. "
                "Check max_power_w, noise_power_w and the antenna gains, and their units."
            )

    def draw_sinks(self, rng: np.random.Generator) -> Sinks:
        """A Poisson number of sinks in each cell, at least one, uniform in its hexagon."""
        scenario = self.scenario
        while True:
            counts = np.maximum(rng.poisson(scenario.sinks_per_cell, scenario.n_cells), 1)
            cell = np.arange(scenario.n_cells).repeat(counts)
            if len(cell) <= self.max_sinks:
                break
        uniform = rng.random((len(cell), 3))
        return Sinks(cell, scatter_in_hexagons(self.cell_map_km, cell, scenario.cell_radius_km, uniform))


def _room_for_random_sinks(scenario: Scenario) -> int:
    """Five standard deviations above the mean count: about one layout in a million is drawn again."""
    mean = scenario.sinks_per_cell
    return math.ceil(scenario.n_cells * (mean + math.exp(-mean)) + 5 * math.sqrt(scenario.n_cells * mean))
