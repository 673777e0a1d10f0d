"""The planner: sinks, cells and power together, with an eye on the cycles to come."""

import math
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.base import JOINT_ENV, Agent
from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.planning.pricing import choose_sinks
from bh_gym.compute.jit import kernel
from bh_gym.engine.rules.forecast import visits_in
from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import is_joint, layout_of
from bh_gym.errors import check_number
from bh_gym.physics.link import RateCurve, beam_sinr, steps_met
from bh_gym.power.stage import optimise_power
from bh_gym.power.staircase import HEADROOM

_CONTENT = 0.01  # the unmet share that a satisfied sink is given; less lets fairness starve it of every slot
_SPARE_LEVELS = (0.5, 2.0)  # per beam, tried in turn: more wastes power, and fewer may not pay for rounding up
_MOST_SPARE_POWER = 0.5  # in P_max / K, so that coarse levels cannot hold back much of the budget
_LEVEL_SLACK = 1e-3  # a power this share of a level above one is solver noise, and not worth the next
_ROUNDING_PASSES = 4  # each raises the beams that the last one pushed off their step; more rarely change a level


class Ideas(NamedTuple):
    """How much of each idea the planner uses. benchmarks/planner.py turns them off one by one."""

    arrivals_ahead: float = 0.25  # of a cell's next arrivals, counted in as the cycle runs out
    common_growth: float = 0.8  # of a typical cell's backlog, added to every cell's
    patience: float = 0.1  # about the power of a sink's gain that divides its claim
    restarts: int = 4  # each costs up to two more rounds of bidding, and may find a better set


class Planner(BuiltInAgent):
    """Chooses each beam's sink and power together, and allows for the traffic still to come.

    `fairness`, from 0 to 1, trades SOD for equal satisfaction among sinks.

    It chooses what the env lets it: sinks in the joint env and otherwise cells, and with `power="agent"` the power.
    """

    env_id = JOINT_ENV
    power = "agent"
    needs_all_gains = True
    _ideas = Ideas()

    def __init__(self, env: Any, seed: int | None = None, fairness: float = 0.0) -> None:
        if not is_joint(env):
            self.env_id, self.power = Agent.env_id, self.power if layout_of(env).power_levels else Agent.power
        super().__init__(env, seed)
        check_number("fairness", fairness, 0, 1)
        self._fairness, self._no_limit = float(fairness), np.full(self.scenario.n_cells, np.inf)
        self._decision_us = 0.3 * self.scenario.n_cells * self.scenario.n_beams

    def _choose(self, observation: Observation) -> np.ndarray:
        """Each beam's sink and, with `power="agent"`, its power level."""
        return self._plan(observation if self._in_joint_env else _cells_as_sinks(observation))

    def _plan(self, observation: Observation) -> np.ndarray:
        cell, backlog = observation["sink_cell"].astype(np.int64), observation["sink_backlog"]
        gain, n_beams = observation["sink_gain"].reshape(len(cell), -1), self.scenario.n_beams
        history = observation["sink_offered"], observation["sink_satisfaction"], observation["cycle_phase"].item()
        claim = _claims(cell, gain, observation["demand"], *history, self._fairness, *self._ideas[:3])
        picks = choose_sinks(cell, backlog, gain, claim, n_beams, self._curve, self._ideas.restarts)
        limit = self._no_limit
        if self._rule_forecast.has_limits:
            limit = self._rule_forecast.power_limits_w(visits_in(observation)) * (n_beams / self.scenario.max_power_w)
        rules = n_beams, self._power_levels, self._curve, self._curve.stairs
        return _action(picks, cell, backlog, gain, claim, limit, *rules)


def _cells_as_sinks(observation: Observation) -> Observation:
    """The main env's observation in the joint env's terms, with one sink per cell and no history."""
    unknown = np.zeros_like(observation["demand"])
    per_cell = {
        "sink_cell": np.arange(len(unknown)),
        "sink_backlog": observation["sink_demand"],
        "sink_gain": observation["gain"],
    }
    return observation | per_cell | {"sink_offered": unknown, "sink_satisfaction": unknown}


@kernel
def _claims(
    cell: np.ndarray,
    gain: np.ndarray,
    demand: np.ndarray,
    offered: np.ndarray,
    satisfaction: np.ndarray,
    phase: float,
    fairness: float,
    arrivals_ahead: float,
    common_growth: float,
    patience: float,
) -> np.ndarray:
    """The demand (S,) that each sink is treated as having, in Mbit: its cell's, corrected for what is to come."""
    cell_offered, claim = np.zeros(len(demand)), np.zeros(len(cell))
    total_gain = total_unmet = count = 1e-30
    for s in range(len(cell)):
        if 0 <= cell[s] < len(demand):
            cell_offered[cell[s]] += offered[s]
            total_gain, total_unmet, count = total_gain + gain[s, cell[s]], total_unmet + 1 - satisfaction[s], count + 1
    # What a typical cell has standing, up to a cycle's arrivals. Roots keep one large city from setting it.
    root = 0.0
    for n in range(len(demand)):
        root += math.sqrt(min(demand[n], cell_offered[n])) / len(demand)
    for s in range(len(cell)):
        n = cell[s]
        if 0 <= n < len(demand) and gain[s, n] > 0:
            claim[s] = demand[n] + arrivals_ahead * phase * cell_offered[n] + common_growth * root**2
            # A strong sink's queue will be emptied sooner or later anyway, so serving it now gains less.
            claim[s] *= 1 - 2 * patience * (gain[s, n] - total_gain / count) / (gain[s, n] + total_gain / count)
            if fairness:
                behind = (1 + _CONTENT - satisfaction[s]) / (_CONTENT + total_unmet / count)
                claim[s] *= behind**fairness
    return claim


@kernel
def _action(
    picks: np.ndarray,
    cell: np.ndarray,
    backlog: np.ndarray,
    gain: np.ndarray,
    claim: np.ndarray,
    cell_limit: np.ndarray,
    n_beams: int,
    power_levels: int,
    curve: RateCurve,
    stairs: RateCurve | None,
) -> np.ndarray:
    size, action = len(picks), np.zeros(2 * n_beams if power_levels else n_beams, np.int64)
    for beam in range(n_beams if size else 0):
        action[beam] = picks[beam if beam < size else 0]  # a repeat stays dark
    if size == 0 or power_levels == 0:
        return action
    gains, claims, caps, power = np.empty((size, size)), np.empty(size), np.empty(size), np.empty(size)
    limits = np.empty(size)
    for k in range(size):
        claims[k], caps[k], limits[k] = claim[picks[k]], backlog[picks[k]], cell_limit[cell[picks[k]]]
        for other in range(size):
            gains[k, other] = gain[picks[k], cell[picks[other]]]
    level, is_stairs = n_beams / power_levels, len(curve.step_sinr) > 0
    # On a staircase a level too few costs a whole step, so some budget is kept for rounding up.
    for spare_levels in _SPARE_LEVELS:
        budget = n_beams - is_stairs * min(spare_levels * size * level, _MOST_SPARE_POWER)
        optimise_power(gains, claims, caps, np.ones(size), limits, size, budget, curve, stairs, power)
        if _round_up(gains, power, level, curve, action[n_beams:]) <= power_levels or not is_stairs:
            break
    return action


@kernel
def _round_up(gain: np.ndarray, power: np.ndarray, level: float, curve: RateCurve, levels: np.ndarray) -> int:
    """Write whole `levels` at or above `power` that keep every beam on its step. Returns their sum."""
    size, total = len(power), 0
    target = np.zeros(size)
    for k in range(size):
        sinr = beam_sinr(gain, power, k, size)
        step = steps_met(sinr, curve.step_sinr)
        if step > 0:
            target[k] = curve.step_sinr[step - 1] * HEADROOM
    for k in range(size):
        power[k] = math.ceil(power[k] / level - _LEVEL_SLACK) * level
    for _ in range(_ROUNDING_PASSES):
        for k in range(size):
            if target[k] > 0:
                sinr = beam_sinr(gain, power, k, size)
                needed = power[k] * target[k] / max(sinr, 1e-30)
                power[k] = max(power[k], math.ceil(needed / level) * level)
    for k in range(size):
        levels[k] = round(min(power[k], len(levels)) / level)
        total += levels[k]
    return total


class SinkPlanner(Planner):
    """The planner, choosing the sinks and leaving the power to the env."""

    power = Agent.power


class CellPlanner(Planner):
    """The planner, choosing only the cells."""

    env_id, power = Agent.env_id, Agent.power

    def _choose(self, observation: Observation) -> np.ndarray:
        """Each beam's cell."""
        return self._plan(_cells_as_sinks(observation))
