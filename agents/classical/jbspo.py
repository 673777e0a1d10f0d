"""The paper's scheduler."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.classical.game import play_game, play_games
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
        self._search_seed = 0 if seed is None else int(self.rng.integers(2**62))
        self._decision_us = 0.05 * self.scenario.n_cells * self.scenario.n_beams


class GameAgent(SearchAgent):
    """Best response among the beams: on the SOD, or with `_squared` off on the sum of the weighted rates."""

    _squared = True

    def _weight(self, observation: Observation) -> np.ndarray:
        return observation["demand"]

    def _game(self, observation: Observation) -> tuple[Any, ...]:
        weight = self._weight(observation)
        gain = observation["gain"].reshape(*weight.shape, -1)
        rules = self.scenario.n_beams, self._curve, self._squared, self._search_seed
        return weight, observation["sink_demand"], gain, *rules

    def select(self, observation: Observation) -> np.ndarray:
        """Cells from which no beam wants to move."""
        return play_game(*self._game(observation))[0]

    def _choose_all(self, batch: Observation, starts: np.ndarray) -> np.ndarray:
        return play_games(*self._game(batch))


class JBSPO(GameAgent):
    """The potential game of eq. 12 picks the cells, and the env's interior point then sets the power."""

    def explain(self, observation: Observation) -> Decision:
        """The action for one observation, with the game's progress and the power solver's report."""
        demand = self._checked_demand(observation)
        action, utilities = play_game(*self._game(observation))
        lit = np.array(list(dict.fromkeys(action)))
        gain = self._gain(observation)[np.ix_(lit, lit)]
        power = solve_power(gain, demand[lit], observation["sink_demand"][lit], self.scenario)
        return Decision(action, utilities + np.square(demand, dtype=float).sum(), lit, power)
