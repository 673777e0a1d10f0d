"""Satellites that coordinate without talking, because each works out the same plan."""

import dataclasses
import functools
from typing import Any

import numpy as np

from bh_gym.agents.classical.central import play_central_game
from bh_gym.agents.classical.jbspo import SearchAgent
from bh_gym.engine.simulator import Simulator
from bh_gym.envs.base import fork_rngs
from bh_gym.envs.observation import Observation, readings
from bh_gym.errors import collected_warnings
from bh_gym.scenario import Scenario
from bh_gym.scenario.definition import FILE_FIELDS

_SAMPLED_EPISODES = 32  # four times as many lower the SOD by less than 1 %


def typical_gains(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """The mean `gain` (M, N, N) and `rejection` (M, M, N) at the start of an episode.

    They depend on the scenario alone. No seed of `reset` gives any of the episodes that are averaged.
    """
    n_satellites, n_cells = scenario.n_satellites, scenario.n_cells
    gain = np.zeros((n_satellites, n_cells, n_cells), np.float32)
    rejection = np.zeros((n_satellites, n_satellites, n_cells), np.float32)
    with collected_warnings():  # the env has already warned of whatever the scenario holds
        # A user's traffic function may keep count of its calls, so it must not see these episodes.
        with_random_traffic = dataclasses.replace(scenario, traffic=None)
        simulator = Simulator(with_random_traffic, "constellation", 1, "equal", threads=1)
        for rng in fork_rngs(0, _SAMPLED_EPISODES):
            simulator.reset([rng])
            gain += simulator.state.served_gain[0] / _SAMPLED_EPISODES
            rejection += readings.rejection(simulator)[0] / _SAMPLED_EPISODES
    return gain, rejection


_remembered_gains = functools.lru_cache(maxsize=1)(typical_gains)


class SharedJBSPO(SearchAgent):
    """Every satellite solves the same central game on typical gains, and plays its own part of the answer.

    The satellites all see the same demands and use the same seed, so they reach the same answer without a message.
    """

    _drives_fleet = True

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.per = "satellite" if self.scenario.is_fleet else None

    @functools.cached_property
    def _typical(self) -> tuple[np.ndarray, np.ndarray]:
        # What a file or a function gives may change while the scenario stays equal.
        may_change = any(getattr(self.scenario, field) for field in (*FILE_FIELDS, "antenna"))
        return (typical_gains if may_change else _remembered_gains)(self.scenario)

    def _choose(self, observation: Observation) -> np.ndarray:
        """The cells of all satellites or, for one satellite's own observation, its part of them."""
        gain, rejection = self._typical
        n_beams = self.scenario.n_beams
        cells, _ = play_central_game(observation["demand"], gain, rejection, n_beams, self._curve, self._search_seed)
        if "satellite" in observation:
            return cells.reshape(-1, n_beams)[int(observation["satellite"].item())]
        return cells
