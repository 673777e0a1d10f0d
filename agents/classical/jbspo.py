"""The paper's scheduler."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.classical.game import play_game
from bh_gym.envs.observation import Observation
from bh_gym.power import PowerSolution, solve_power


class Decision(NamedTuple):
    """One slot of JBSPO in full."""

    action: np.ndarray  # (K,)
    sweep_sod: np.ndarray  # the potential (eq. 13) in Mbit², at the random start and after each sweep
    lit_cells: np.ndarray  # the action without repeats
    power: PowerSolution  # for `lit_cells`


class SearchAgent(Agent):
    """An agent whose random search is fixed by its seed and the observation."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._search_seed = int(self.rng.integers(2**62))

    def _play(self, observation: Observation, weight: np.ndarray, squared: bool) -> tuple[np.ndarray, np.ndarray]:
        gain, n_beams = self._gain(observation), self.scenario.n_beams
        return play_game(weight, observation["sink_demand"], gain, n_beams, self._curve, squared, self._search_seed)


class JBSPO(SearchAgent):
    """The potential game picks the cells, and the env's interior point then sets the power."""

    def select(self, observation: Observation) -> np.ndarray:
        """A Nash equilibrium of eq. 12."""
        return self._play(observation, observation["demand"], True)[0]

    def explain(self, observation: Observation) -> Decision:
        """The action for one observation, with the game's progress and the power solver's report."""
        demand = self._checked_demand(observation)
        action, utilities = self._play(observation, demand, True)
        lit = np.array(list(dict.fromkeys(action)))
        gain = self._gain(observation)[np.ix_(lit, lit)]
        power = solve_power(gain, demand[lit], observation["sink_demand"][lit], self.scenario)
        return Decision(action, utilities + np.square(demand, dtype=float).sum(), lit, power)
