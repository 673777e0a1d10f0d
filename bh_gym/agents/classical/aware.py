"""JBSPO for an operator's constraints."""

import copy
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.built_in import as_batch
from bh_gym.agents.classical.fast import NearGame, check_fast, fast_power
from bh_gym.agents.classical.game import play_from
from bh_gym.agents.classical.guidance import scaled
from bh_gym.agents.classical.jbspo import JBSPO, Played
from bh_gym.agents.clock import Clock
from bh_gym.agents.memory import Memory
from bh_gym.agents.revisits import Revisits, revisits_now
from bh_gym.engine.rules.forecast import visits_in
from bh_gym.envs.observation import Observation, single_observations
from bh_gym.errors import InputError
from bh_gym.physics.link import lone_rates_mbit


class Tuning(NamedTuple):
    """Set on seeds 0 to 5, which no result uses."""

    stay_bonus: float = 0.6  # per unit of switch_loss; more saves switches, and lets the queues drift apart
    foresight: float = 0.55  # of the mean demand, added to each; more favours rate over the longest queue
    urgency: float = 0.5  # the bonus of a cell at its deadline; more revisits early, and forces fewer bad slots
    urgency_power: float = 10.0  # higher keeps that bonus for the last few slots


class AwareJBSPO(JBSPO):
    """JBSPO for an operator's constraints. It avoids switching, revisits cells in time, and corrects old reports.

    With the option `fast`, it plays the game on each cell's neighbours, as `jbspo-fast` does.
    """

    needs_all_gains = False  # an instance needs them unless it has the option `fast`
    _drives_fleet = False
    _tuning = Tuning()

    def __init__(self, env: Any, seed: int | None = None, fast: bool = False) -> None:
        check_fast(fast)
        self.needs_all_gains = not fast
        super().__init__(env, seed)
        self._near_game = NearGame(self.scenario) if fast else None
        if fast:
            self.power = fast_power(self.scenario)
        self._has_rules, self._memory = self.scenario.has_operator_rules, Memory(self.scenario)
        self._last: tuple[Observation, Played] | None = None  # for `explain`
        if self._has_rules:
            self._decision_us = None

    def _choose(self, observation: Observation) -> np.ndarray:
        return self._choose_all(as_batch(observation))[0]

    def _choose_all(self, batch: Observation) -> np.ndarray:
        if not self._has_rules:
            return self._near_game.play_for_sod(batch) if self._near_game else super()._choose_all(batch)
        singles, demands = single_observations(batch), self._present_demands(batch, self._clock, self._memory)
        games = list(map(self._play, singles, demands))
        self._last = singles[-1], games[-1]
        return np.array([played.action for played in games])

    def _replay(self, observation: Observation) -> Played:
        if self._near_game:
            raise InputError("explain is for the game on all gains. Make the agent without the option fast.")
        if not self._has_rules:
            return super()._replay(observation)
        if self._last is not None:
            seen, played = self._last
            if all(np.array_equal(values, observation[key]) for key, values in seen.items()):
                return played
        clock, memory = copy.copy(self._clock), copy.deepcopy(self._memory)  # explaining must not move them on
        return self._play(observation, self._present_demands(as_batch(observation), clock, memory)[0])

    def _present_demands(self, batch: Observation, clock: Clock, memory: Memory) -> np.ndarray:
        """The reported demands (B, N), brought up to date if the report is old."""
        if not self.scenario.state_delay_slots:
            return batch["demand"].astype(float)
        memory.add(batch, clock.read(batch), self._lone_rates_mbit(batch))
        return memory.estimated_demand_mbit(batch["lit_since"])

    def _play(self, observation: Observation, demand: np.ndarray) -> Played:
        scenario, tuning, own_gain = self.scenario, self._tuning, self._own_gain(observation)
        dark = observation.get("dark_slots", np.ones(len(demand)))
        share = self._rule_forecast.slot_shares(visits_in(observation))
        share[dark == 0] *= 1 + tuning.stay_bonus * scenario.switch_loss
        claim = scaled((demand + tuning.foresight * demand.mean()) * share, observation)
        in_view = own_gain > 0
        due, choices = Revisits()
        if (limit := scenario.revisit_slots) is not None:
            claim *= 1 + tuning.urgency * np.minimum(dark / max(limit, 1), 1) ** tuning.urgency_power
            due, choices = revisits_now(np.where(in_view, limit - dark, np.inf), scenario.n_beams)
        has_traffic = (observation["sink_demand"] > 0) | (demand > observation["demand"])
        is_open = has_traffic if choices is None else choices
        if self._near_game:
            (action,) = self._near_game.play(observation, claim[None], is_open[None], pinned=due)
            return Played(action, np.empty(0), claim)
        # The game starts from the cells that are due, and then from the largest claims.
        rank = np.where(in_view & is_open, claim * lone_rates_mbit(own_gain, self._curve), -1.0)
        rank[due] = np.inf
        pool = np.argsort(-rank, kind="stable")[: np.count_nonzero(rank >= 0)]
        gain = self._gain(observation)
        return Played(*play_from(pool, len(due), claim, gain, scenario.n_beams, self._curve, True, None, None), claim)
