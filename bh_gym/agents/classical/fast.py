"""JBSPO on each cell's neighbours, which decides within a slot at a real satellite's size."""

from typing import Any

import numpy as np

from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.classical.guidance import scaled
from bh_gym.agents.classical.near_game import play_near_game
from bh_gym.agents.neighbourhood import gains_in, neighbourhood_from, neighbours_of
from bh_gym.agents.revisits import NO_CELLS
from bh_gym.agents.worth import Worth
from bh_gym.envs.observation import Observation
from bh_gym.errors import CannotRun, InputError
from bh_gym.physics.channel import NearGains
from bh_gym.physics.link import rate_curve
from bh_gym.scenario import Scenario

_BEAM_US = 2.5  # the rough cost of a game, for each beam


def fast_power(scenario: Scenario) -> str:
    """The power rule of a game on the neighbours.

    The sparse rule cannot aim at the steps of a DVB rate, and it is for one satellite only.
    """
    return "sparse" if scenario.rate_model == "shannon" and not scenario.is_fleet else "optimized"


def check_fast(fast: Any) -> None:
    """Refuse a value of an agent's option `fast` that is not true or false."""
    if not isinstance(fast, bool | np.bool_):
        raise InputError(f"fast must be true or false, not {fast!r}.")


class NearGame:
    """`play_near_game` for one scenario, on observations with either form of the gains."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.is_fleet:
            raise CannotRun(f"The option fast is for one satellite, not {scenario.n_satellites}. Leave it out.")
        self._near = neighbourhood_from(neighbours_of(scenario))
        self._curve, self._n_beams = rate_curve(scenario), scenario.n_beams

    def play(
        self,
        observation: Observation,
        weight: np.ndarray,
        is_open: np.ndarray,
        worth: Worth | None = None,
        pinned: np.ndarray = NO_CELLS,
    ) -> np.ndarray:
        """The actions (B, K). `weight`, `is_open` and `worth` have a row for each env, even for one observation."""
        gains, actions = gains_in(observation, self._near), np.empty((len(weight), self._n_beams), np.int64)
        for env in range(len(actions)):
            own_worth = None if worth is None else Worth._make(rows[env] for rows in worth)
            own = weight[env], is_open[env], NearGains._make(rows[env] for rows in gains)
            actions[env] = play_near_game(*own, self._near, pinned, self._n_beams, self._curve, own_worth)
        return actions

    def play_for_sod(self, observation: Observation) -> np.ndarray:
        """The actions (B, K) of the paper's game, which is played on the demands of the cells that have bits queued."""
        demand = np.ascontiguousarray(np.atleast_2d(scaled(observation["demand"], observation)), float)
        return self.play(observation, demand, np.atleast_2d(observation["sink_demand"] > 0))


class FastJBSPO(BuiltInAgent):
    """JBSPO's game on each cell's neighbours, with the sparse power rule. It is made for hundreds of cells.

    If the observation has all the gains, it keeps for each cell only those from its 36 nearest cells.
    """

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.power, self._game = fast_power(self.scenario), NearGame(self.scenario)
        self._decision_us = _BEAM_US * self.scenario.n_beams

    def _choose(self, observation: Observation) -> np.ndarray:
        return self._game.play_for_sod(observation)[0]

    def _choose_all(self, batch: Observation) -> np.ndarray:
        return self._game.play_for_sod(batch)
