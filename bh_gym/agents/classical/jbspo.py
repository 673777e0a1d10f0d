"""The paper's scheduler."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.built_in import BuiltInAgent, fit_for_kernels
from bh_gym.agents.classical.central import play_central_game
from bh_gym.agents.classical.game import play_game, play_games
from bh_gym.agents.classical.guidance import scaled
from bh_gym.engine.rules.forecast import RuleForecast, visits_in
from bh_gym.envs.observation import Observation
from bh_gym.errors import InputError, warn
from bh_gym.power.stage import PowerSolution, solve_checked


class Decision(NamedTuple):
    """One slot of JBSPO in full."""

    action: np.ndarray  # (K,)
    sweep_sod: np.ndarray  # the potential (eq. 13) in Mbit², at the random start and after each sweep
    lit_cells: np.ndarray  # the action without repeats
    power: PowerSolution  # for `lit_cells`


class Played(NamedTuple):
    """The course of one slot's game."""

    action: np.ndarray
    utilities: np.ndarray  # at the start and after each sweep
    demand: np.ndarray  # the demands on which the game was played


class SearchAgent(BuiltInAgent):
    """An agent whose random search is fixed by its seed and the observation."""

    needs_all_gains = True

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._search_seed = 0 if seed is None else int(self.rng.integers(2**62))
        self._decision_us = 0.05 * self.scenario.n_cells * self.scenario.n_beams


class GameAgent(SearchAgent):
    """Best response among the beams: on the SOD, or with `_squared` off on the sum of the weighted rates."""

    _squared = True

    def _weight(self, observation: Observation) -> np.ndarray:
        return scaled(observation["demand"], observation)

    def _game(self, observation: Observation) -> tuple[Any, ...]:
        weight = self._weight(observation)
        gain = observation["gain"].reshape(*weight.shape, -1)
        rules = self.scenario.n_beams, self._curve, self._squared, self._search_seed
        return weight, observation["sink_demand"], gain, *rules

    def _choose(self, observation: Observation) -> np.ndarray:
        """Cells from which no beam wants to move."""
        return play_game(*self._game(observation))[0]

    def _choose_all(self, batch: Observation) -> np.ndarray:
        return play_games(*self._game(batch))


class JBSPO(GameAgent):
    """The paper's scheduler: beams take turns to move to a better cell, and the env then optimizes the power."""

    _drives_fleet = True

    def _choose(self, observation: Observation) -> np.ndarray:
        """A Nash equilibrium; with several satellites, of one game over all their beams."""
        if not self.scenario.is_fleet:
            return super()._choose(observation)
        count, n_cells = self.scenario.n_satellites, self.scenario.n_cells
        gain, rejection = (observation[key].reshape(count, -1, n_cells) for key in ("gain", "rejection"))
        rules = self.scenario.n_beams, self._curve, self._search_seed
        return play_central_game(self._weight(observation), gain, rejection, *rules)[0]

    def _choose_all(self, batch: Observation) -> np.ndarray:
        return (BuiltInAgent if self.scenario.is_fleet else GameAgent)._choose_all(self, batch)

    def explain(self, observation: Observation) -> Decision:
        """The decision for one observation, with the steps that led to it.

        The result has the `action`, the `lit_cells` without repeats, and the power solver's report as `power`. Its
        `sweep_sod` is the SOD that the game expects at its random start, and after each round of moves.
        """
        if self.scenario.is_fleet:
            raise InputError("explain is for one satellite.")
        self._check_observation(observation)
        observation = fit_for_kernels(observation)
        demand = observation["demand"]
        if self.scenario.state_delay_slots:
            warn("Under state_delay_slots, explain gives the power for the old state. The env's own will differ.")
        rules = RuleForecast(self.scenario, ignored=["band_parts"])  # its beams keep the whole band
        visits = visits_in(observation)
        for name in rules.unforeseen + ["precoding"] * self.scenario._steers:
            warn(f"explain cannot foresee what {name} does to a beam, so the env's own power will differ.")
        action, utilities, weight = self._replay(observation)
        lit = np.array(list(dict.fromkeys(action)))
        problem = self._gain(observation)[np.ix_(lit, lit)], demand[lit], observation["sink_demand"][lit]
        gain, demands, backlogs = (values.astype(float) for values in problem)
        shares, limits_w = rules.slot_shares(visits)[lit], rules.power_limits_w(visits)[lit]
        power = solve_checked(gain, demands, backlogs, shares, limits_w, self.scenario)
        return Decision(action, utilities + np.square(weight, dtype=float).sum(), lit, power)

    def _replay(self, observation: Observation) -> Played:
        """The game that `predict` plays for this observation."""
        return Played(*play_game(*self._game(observation)), observation["demand"])
