"""Satellites that each play JBSPO's game alone, with no word of the others' choices."""

import numpy as np

from bh_gym.agents.classical.game import play_game
from bh_gym.agents.classical.jbspo import SearchAgent
from bh_gym.envs.observation import Observation, own_gains


class SelfishJBSPO(SearchAgent):
    """Each satellite plays JBSPO's game alone, over all cells."""

    _drives_fleet = True

    def _shares(self, observation: Observation) -> np.ndarray:
        """Which cells (M, N) each satellite may choose."""
        return own_gains(observation) > 0

    def _choose(self, observation: Observation) -> np.ndarray:
        """Each satellite's equilibrium among its cells."""
        demand, actions = observation["demand"], []
        gains = observation["gain"].reshape(self.scenario.n_satellites, len(demand), -1)
        for satellite, (gain, share) in enumerate(zip(gains, self._shares(observation), strict=True)):
            backlog, seed = observation["sink_demand"] * share, self._search_seed + satellite
            cells = play_game(demand, backlog, gain, self.scenario.n_beams, self._curve, True, seed)[0]
            # An action must name a cell. The emptiest is the least likely to be another's.
            actions.append(cells if backlog.any() else np.full_like(cells, demand.argmin()))
        return np.concatenate(actions)


class NearestJBSPO(SelfishJBSPO):
    """Each cell goes to the nearest satellite, and each satellite then plays JBSPO's game alone."""

    def _shares(self, observation: Observation) -> np.ndarray:
        return own_gains(observation).argmax(axis=0) == np.arange(self.scenario.n_satellites)[:, None]


class BalancedJBSPO(SelfishJBSPO):
    """The cells are shared out by demand, and each satellite then plays JBSPO's game alone."""

    def _shares(self, observation: Observation) -> np.ndarray:
        in_view = own_gains(observation) > 0
        risen, demand = np.flatnonzero(in_view.any(axis=1)), observation["demand"]
        owner = np.full(len(demand), -1)
        if len(risen):  # back and forth, so that no satellite always gets the larger one
            owner[np.argsort(-demand, kind="stable")] = np.resize([*risen, *risen[::-1]], len(demand))
        return in_view & (owner == np.arange(self.scenario.n_satellites)[:, None])
