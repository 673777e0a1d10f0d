"""Packet arrivals, drawn once per beam hopping cycle."""

import numpy as np

from bh_gym.scenario import Scenario


class PoissonTraffic:
    """Poisson packets at λ per second for each sink."""

    def __init__(self, scenario: Scenario, n_sinks: int, rng: np.random.Generator) -> None:
        self._scenario, self._n_sinks, self._rng = scenario, n_sinks, rng

    def arrivals_mbit(self, cycle: int) -> np.ndarray:
        """What reaches each sink (S,) at the start of this cycle. Call once per cycle, in order."""
        scenario = self._scenario
        packets = self._rng.poisson(scenario.packet_rate * scenario.cycle_ms * 1e-3, self._n_sinks)
        return packets * (scenario.packet_bits * 1e-6)
