"""The paper's simple schedulers, and a random one."""

from typing import Any

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.choices import padded, waiting_cells
from bh_gym.agents.jbspo import SearchAgent
from bh_gym.observation import Observation


class Greedy(Agent):
    """G-BH: the K cells with the largest demand, at equal power."""

    power = "equal"

    def select(self, observation: Observation) -> np.ndarray:
        """The first K of the ranking."""
        return padded(self._ranking(observation)[: self.scenario.n_beams], self.scenario.n_beams)

    def _ranking(self, observation: Observation) -> np.ndarray:
        cells = waiting_cells(observation["sink_demand"], self._gain(observation))
        return cells[np.argsort(-observation["demand"][cells], kind="stable")]


class GreedyWithPower(Greedy):
    """G-BHPO: greedy's cells, with optimized power."""

    power = "optimized"


class RoundRobin(Agent):
    """RR-BH: the next K cells in index order, whatever their demand, at equal power."""

    power = "equal"

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._next_cell: dict[int, int] = {}

    def select(self, observation: Observation) -> np.ndarray:
        """The K cells after those of the last call."""
        return self._choose(observation, 0, False)

    def _choose(self, observation: Observation, env: int, episode_start: bool) -> np.ndarray:
        first = 0 if episode_start else self._next_cell.get(env, 0)
        self._next_cell[env] = (first + self.scenario.n_beams) % self.scenario.n_cells
        return np.arange(first, first + self.scenario.n_beams) % self.scenario.n_cells


class MaxSinr(SearchAgent):
    """Max-SINR-BH: best response on the slot's sum rate among cells with demand, at equal power."""

    power = "equal"

    def select(self, observation: Observation) -> np.ndarray:
        """Cells from which no single move raises the sum rate."""
        return self._play(observation, np.ones_like(observation["demand"]), False)[0]


class Random(Agent):
    """K distinct cells at random, with optimized power."""

    def select(self, observation: Observation) -> np.ndarray:
        """A new draw on every call."""
        return self.rng.permutation(self.scenario.n_cells)[: self.scenario.n_beams]
