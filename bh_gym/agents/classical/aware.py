"""JBSPO for an operator's rules."""

import copy
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.classical.fast import demands_at_stake, fast_power, optional_near_game
from bh_gym.agents.classical.game import play_from
from bh_gym.agents.classical.guidance import scaled
from bh_gym.agents.classical.jbspo import JBSPO, Played
from bh_gym.agents.classical.near_game import Stakes
from bh_gym.agents.reports import Reports
from bh_gym.engine.rules.forecast import visits_in
from bh_gym.envs.observation import Observation
from bh_gym.errors import InputError
from bh_gym.physics.link import lone_rates_mbit


class Tuning(NamedTuple):
    """Set on seeds 0 to 5, which no result uses."""

    stay_bonus: float = 0.6  # per unit of switch_loss; more saves switches, and lets the queues drift apart
    foresight: float = 0.55  # of the mean demand, added to each; more favours rate over the longest queue
    urgency: float = 0.5  # the bonus of a cell at its deadline; more revisits early, and forces fewer bad slots
    urgency_power: float = 10.0  # higher keeps that bonus for the last few slots


class AwareJBSPO(JBSPO):
    """JBSPO for an operator's rules. It avoids switching, revisits cells in time, and corrects old reports.

    With the option `fast`, it plays the game on each cell's neighbours, as `jbspo-fast` does.
    """

    _tuning = Tuning()

    def __init__(self, env: Any, seed: int | None = None, fast: bool = False) -> None:
        self._needs_all_gains = not fast
        super().__init__(env, seed)
        self._near_game = optional_near_game(fast, self.scenario)
        if fast:
            self.power = fast_power(self.scenario)
        self._has_rules = self.scenario.has_operator_rules
        self._memories: dict[int, Reports] = {}
        self._last: tuple[Observation, Played] | None = None  # for `explain`
        if self._has_rules:
            self._decision_us = None

    def _drives_fleet(self) -> bool:
        return False

    def _choose_all(self, batch: Observation, starts: np.ndarray) -> np.ndarray:
        return (Agent if self._has_rules or self._near_game else JBSPO)._choose_all(self, batch, starts)

    def _choose(self, observation: Observation, env: int, episode_start: bool) -> np.ndarray:
        if self._near_game and not self._has_rules:
            return self._near_game.play(observation, demands_at_stake(observation))[0]
        if not self._has_rules:
            return super().select(observation)
        played = self._play(observation, self._memories, env)
        self._last = observation, played
        return played.action

    def _replay(self, observation: Observation) -> Played:
        if self._near_game:
            raise InputError("explain is for the game on all gains. Make the agent without the option fast.")
        if not self._has_rules:
            return super()._replay(observation)
        if self._last is not None:
            seen, played = self._last
            if all(np.array_equal(values, observation[key]) for key, values in seen.items()):
                return played
        return self._play(observation, copy.deepcopy(self._memories), 0)  # explaining must not move the memory on

    def _play(self, observation: Observation, memories: dict[int, Reports], env: int) -> Played:
        scenario, tuning, own_gain = self.scenario, self._tuning, self._own_gain(observation)
        rate = lone_rates_mbit(own_gain, self._curve)
        demand, is_waiting = observation["demand"].astype(float), observation["sink_demand"] > 0
        if scenario.state_delay_slots:
            demand = self._present_demand(observation, memories, env, rate)
            is_waiting |= demand > observation["demand"]
        dark = observation.get("dark_slots", np.ones(len(demand)))
        share = self._rule_forecast.slot_shares(visits_in(observation))
        share[dark == 0] *= 1 + tuning.stay_bonus * scenario.switch_loss
        claim = scaled((demand + tuning.foresight * demand.mean()) * share, observation)
        in_view, due = own_gain > 0, np.empty(0, np.int64)
        if (limit := scenario.revisit_slots) is not None:
            claim *= 1 + tuning.urgency * np.minimum(dark / max(limit, 1), 1) ** tuning.urgency_power
            due = due_now(np.where(in_view, limit - dark, np.inf), scenario.n_beams)
        if self._near_game:
            (action,) = self._near_game.play(observation, Stakes(claim[None], is_waiting[None]), pinned=due)
            return Played(action, np.empty(0), claim)
        # The game starts from the cells that are due, and then from the largest claims.
        rank = np.where(in_view & is_waiting, claim * rate, -1.0)
        rank[due] = np.inf
        pool = np.argsort(-rank, kind="stable")[: np.count_nonzero(rank >= 0)]
        gain = self._gain(observation)
        return Played(*play_from(pool, len(due), claim, gain, scenario.n_beams, self._curve, True, None, None), claim)

    def select(self, observation: Observation) -> np.ndarray:
        """The cells for the next slot of one env."""
        return self._choose(observation, 0, False)

    def _present_demand(
        self, observation: Observation, memories: dict[int, Reports], env: int, rate: np.ndarray
    ) -> np.ndarray:
        """The report's demand, less what the visits since have delivered, plus the arrivals that it has missed."""
        visits = observation["lit_since"]
        if env not in memories or not (visits.any() or observation["cycle_phase"].any()):
            memories[env] = Reports(self.scenario, observation, rate)
        memories[env].add(observation, rate)
        return memories[env].present_demand_mbit(visits)


def due_now(slack_slots: np.ndarray, n_beams: int) -> np.ndarray:
    """The fewest cells to light now so that K beams can still reach all in time, earliest deadline first."""
    order = np.argsort(slack_slots, kind="stable")
    overdue = np.arange(1, len(order) + 1) - n_beams * np.maximum(slack_slots[order], 0)
    return order[: int(np.clip(overdue.max(), 0, n_beams))]
