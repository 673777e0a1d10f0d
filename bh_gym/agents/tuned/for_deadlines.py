"""`deadline-tuned`, the strongest hand-made rule for the loss. docs/benchmark.md says how its constants were found."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.classical.guidance import scaled_class
from bh_gym.agents.deadlines import rules
from bh_gym.agents.deadlines.queued import check_deadline, warn_if_without_age
from bh_gym.agents.deadlines.rules import Worth, is_switching_costly, worth_by_formula
from bh_gym.agents.tuned.base import TINY_MBIT, Outlook, Search, TunedGame
from bh_gym.agents.tuned.crowding import of_neighbours
from bh_gym.engine.state import BULK, REALTIME
from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import scenario_of
from bh_gym.scenario import Scenario

_QUIET = 0.1  # of the mean load; it is added to each load, so that a silent cell has a finite logarithm
_NEARLY_EMPTY = 0.1  # of a slot; it is added to each queue, so that an empty one has a finite logarithm


class Tuning(NamedTuple):
    """The constants of `deadline-game`'s formula, and those of the corrections to it."""

    formula: rules.Tuning
    load: float  # a bulk bit's worth grows with this power of the cell's usual arrivals,
    urgent_load: float  # and a real-time bit's with this power
    fullness: float  # all worth grows with this power of the share of a slot that the queue would fill
    crowding: float  # how much a bulk bit's worth grows where the neighbours have long queues
    caution: float  # the logarithm of the factor on all interference, if every served sink has a long queue
    ending: float  # over about this many last slots of the episode, the worth turns into the class's plain weight


_FREE_FORMULA = rules.Tuning(
    backlog=0.66,
    age=0.17,
    signal=-0.86,
    expiry=-0.26,
    realtime=0.19,
    urgency=2.32,
    fading=0.74,
    fading_power=-0.11,
    urgent_backlog=0.7,
    urgent_bulk=-0.74,
    staying=0.24,
)
_COSTLY_FORMULA = rules.Tuning(
    backlog=0.28,
    age=0.12,
    signal=-0.92,
    expiry=0.28,
    realtime=0.33,
    urgency=2.81,
    fading=1.27,
    fading_power=-0.57,
    urgent_backlog=1.05,
    urgent_bulk=0.02,
    staying=0.24,
)
SETTINGS = {
    "free-switching": (
        Search(sweeps=16),
        Tuning(_FREE_FORMULA, load=0.16, urgent_load=-0.05, fullness=-0.07, crowding=0.31, caution=0.48, ending=5.0),
    ),
    "costly-switching": (
        Search(sweeps=16, power="equal"),
        Tuning(_COSTLY_FORMULA, load=-0.08, urgent_load=-0.16, fullness=0.61, crowding=0.29, caution=0.29, ending=3.0),
    ),
}


def setting_for(scenario: Scenario) -> str:
    """Which of the `SETTINGS` suits a scenario."""
    return "costly-switching" if is_switching_costly(scenario) else "free-switching"


class TunedDeadlineGame(TunedGame):
    """`deadline-game` with a better search and an estimate of each cell's load. It is suite v2's rule for the loss.

    It also counts the slots, and empties the queues as well as it can before the episode ends. The option `sweeps` says
    how long it searches in each slot.
    """

    needs_age = True

    def __init__(self, env: Any, seed: int | None = None, sweeps: int | None = None) -> None:
        super().__init__(env, seed, *SETTINGS[setting_for(scenario_of(env))], sweeps)
        warn_if_without_age(self.scenario, type(self).__name__)

    def _checked_demand(self, observation: Observation) -> np.ndarray:
        demand = super()._checked_demand(observation)
        check_deadline(observation, self.scenario)
        return demand

    def worth(self, batch: Observation, outlook: Outlook) -> Worth:
        """The worth by the formula of `deadline-game`, corrected for the load, short queues and busy neighbours."""
        tuning, queued = self.tuning, outlook.queued
        bulk, realtime = worth_by_formula(queued, self.scenario, tuning.formula)
        log_load = np.log(outlook.cycle_mbit / (outlook.cycle_mbit.mean(axis=1, keepdims=True) + TINY_MBIT) + _QUIET)
        filled_share = np.minimum(batch["sink_demand"] / (queued.lone_mbit * queued.slot_share + TINY_MBIT), 1)
        log_fullness = tuning.fullness * np.log(filled_share + _NEARLY_EMPTY)
        mean_rate_mbit = queued.lone_mbit.mean(axis=1, keepdims=True) + TINY_MBIT
        (near_bulk,) = np.sqrt(of_neighbours(batch, self, queued.bulk_mbit / mean_rate_mbit))
        log_crowding = tuning.crowding * (near_bulk - near_bulk.mean(axis=1, keepdims=True))
        return Worth(
            bulk * np.exp(tuning.load * log_load + log_fullness + log_crowding),
            realtime * np.exp(tuning.urgent_load * log_load + log_fullness),
        )

    def _steered(self, worth: Worth, batch: Observation, outlook: Outlook) -> Worth:
        bulk, realtime = scaled_class(worth.bulk, batch, BULK), scaled_class(worth.realtime, batch, REALTIME)
        # A bit that is still queued at the end is lost, so in the last slot only its class matters.
        ending_share = np.exp(-(outlook.slots_left - 1) / self.tuning.ending) if self.tuning.ending else 0
        return Worth(
            bulk ** (1 - ending_share), realtime ** (1 - ending_share) * self.scenario.realtime_weight**ending_share
        )
