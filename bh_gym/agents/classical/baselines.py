"""Simple schedulers: the paper's, and others that the field uses."""

from typing import Any

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.classical.choices import padded, waiting_cells
from bh_gym.agents.classical.jbspo import GameAgent
from bh_gym.envs.observation import Observation
from bh_gym.errors import check_number
from bh_gym.physics.ground import cell_centres_km
from bh_gym.physics.link import lone_rates_mbit


class Greedy(Agent):
    """Lights the cells with the largest demands, at equal power (the paper's G-BH)."""

    power = "equal"

    def select(self, observation: Observation) -> np.ndarray:
        """The first K of the ranking."""
        return padded(self._ranking(observation)[: self.scenario.n_beams], self.scenario.n_beams)

    def _ranking(self, observation: Observation) -> np.ndarray:
        cells = waiting_cells(observation["sink_demand"], self._own_gain(observation))
        return cells[np.argsort(-observation["demand"][cells], kind="stable")]


class GreedyWithPower(Greedy):
    """Lights the cells with the largest demands, with optimized power (the paper's G-BHPO)."""

    power = "optimized"


class SpacedGreedy(Greedy):
    """Lights the largest demands, but no two cells within `distance_km` of each other, at equal power.

    The default, four cell radii, is the usual rule of thumb: it keeps the two nearest rings dark.
    """

    def __init__(self, env: Any, seed: int | None = None, distance_km: float | None = None) -> None:
        super().__init__(env, seed)
        centres_km = cell_centres_km(self.scenario)
        limit_km = 4 * self.scenario.cell_radius_km if distance_km is None else distance_km
        check_number("distance_km", limit_km, 0, 1e5)
        self._too_close = np.linalg.norm(centres_km[:, None] - centres_km, axis=-1) <= limit_km

    def _ranking(self, observation: Observation) -> np.ndarray:
        picks: list[int] = []
        left = super()._ranking(observation)
        while len(left) and len(picks) < self.scenario.n_beams:
            picks.append(left[0])
            left = left[~self._too_close[left[0], left]]
        return np.array(picks, np.int64)


class LongestDelay(Greedy):
    """Lights the cells whose oldest packets have waited longest, at equal power.

    Ties go to the larger demand.
    Without `age` in the observation, the served sink's backlog stands in, as it grows with the wait.
    """

    needs_age = True

    def _ranking(self, observation: Observation) -> np.ndarray:
        cells = super()._ranking(observation)
        return cells[np.argsort(-observation.get("age", observation["sink_demand"])[cells], kind="stable")]


class ProportionalFair(Agent):
    """Lights the cells whose possible rate is highest relative to their recent average, at equal power.

    Both rates ignore interference. The average forgets over `window_slots`.
    """

    power = "equal"

    def __init__(self, env: Any, seed: int | None = None, window_slots: float = 100) -> None:
        super().__init__(env, seed)
        check_number("window_slots", window_slots, 1, 1e9)
        self._keep = 1 - 1 / window_slots
        self._average: dict[int, np.ndarray] = {}

    def _choose(self, observation: Observation, env: int, episode_start: bool) -> np.ndarray:
        if episode_start or env not in self._average:
            self._average[env] = np.zeros(self.scenario.n_cells)
        average, own_snr = self._average[env], self._own_gain(observation)
        rate = np.minimum(lone_rates_mbit(own_snr, self._curve), observation["sink_demand"])
        cells = np.argsort(-rate / (average + 1e-9), kind="stable")[: self.scenario.n_beams]
        cells = cells[rate[cells] > 0]
        average *= self._keep
        average[cells] += rate[cells]
        return padded(cells, self.scenario.n_beams)


class RoundRobin(Agent):
    """Lights the cells in turn, whatever their demand, at equal power (the paper's RR-BH)."""

    power = "equal"

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._next_cell: dict[int, int] = {}

    def _choose(self, observation: Observation, env: int, episode_start: bool) -> np.ndarray:
        first = 0 if episode_start else self._next_cell.get(env, 0)
        self._next_cell[env] = (first + self.scenario.n_beams) % self.scenario.n_cells
        return np.arange(first, first + self.scenario.n_beams) % self.scenario.n_cells


class MaxSinr(GameAgent):
    """Seeks the largest total rate among cells with demand, at equal power (the paper's Max-SINR-BH)."""

    power = "equal"
    _squared = False

    def _weight(self, observation: Observation) -> np.ndarray:
        return np.ones_like(observation["demand"])


class Random(Agent):
    """Lights distinct cells at random, with optimized power."""

    def _drives_fleet(self) -> bool:
        return True

    def select(self, observation: Observation) -> np.ndarray:
        """A new draw on every call."""
        return np.resize(self.rng.permutation(self.scenario.n_cells), self.scenario.all_beams)
