"""`deadline-tuned`, the strongest hand-made rule for the loss. strengthen_references.py found its constants."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.deadlines import rules
from bh_gym.agents.deadlines.rules import DeadlineAgent, is_switching_costly, worth_by_formula
from bh_gym.agents.searches.kinds import Annealing
from bh_gym.agents.tuned.base import TINY_MBIT, TunedGame
from bh_gym.agents.tuned.crowding import of_neighbours
from bh_gym.agents.worth import Outlook, Worth
from bh_gym.envs.observation import Observation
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
        Annealing(sweeps=16),
        Tuning(_FREE_FORMULA, load=0.16, urgent_load=-0.05, fullness=-0.07, crowding=0.31, caution=0.48, ending=5.0),
    ),
    "costly-switching": (
        Annealing(sweeps=16),
        Tuning(_COSTLY_FORMULA, load=-0.08, urgent_load=-0.16, fullness=0.61, crowding=0.29, caution=0.29, ending=3.0),
    ),
}
# These are for one class of bits over whole passes. Such an episode has so many slots that the search must be quick.
_, _FREE_TUNING = SETTINGS["free-switching"]
_PASS_FORMULA = _FREE_FORMULA._replace(backlog=1.66, signal=-0.26)
_FOR_PASSES = (
    Annealing(sweeps=0),
    _FREE_TUNING._replace(formula=_PASS_FORMULA, load=0.0, urgent_load=0.0, crowding=0.0, caution=0.9),
)


def setting_for(scenario: Scenario) -> str:
    """Which of the `SETTINGS` suits a scenario."""
    return "costly-switching" if is_switching_costly(scenario) else "free-switching"


class TunedDeadlineGame(DeadlineAgent, TunedGame):
    """`deadline-game` with a better search and an estimate of each cell's load. It is suite v2's rule for the loss.

    It also counts the slots, and empties the queues as well as it can before the episode ends. The option `sweeps` says
    how long it searches in each slot.
    """

    def __init__(self, env: Any, seed: int | None = None, sweeps: int | None = None) -> None:
        super().__init__(env, seed)
        scenario = self.scenario
        is_plain_pass = scenario.replace_satellites and not (scenario.has_classes or is_switching_costly(scenario))
        search, tuning = _FOR_PASSES if is_plain_pass else SETTINGS[setting_for(scenario)]
        self._set_up(search, tuning, sweeps)

    def worth(self, batch: Observation, outlook: Outlook) -> Worth:
        """The worth by the formula of `deadline-game`, corrected for the load, short queues and busy neighbours."""
        tuning, cycle_mbit = self.tuning, outlook.past.cycle_mbit
        plain = worth_by_formula(outlook, self.scenario, tuning.formula)
        log_load = np.log(cycle_mbit / (cycle_mbit.mean(axis=1, keepdims=True) + TINY_MBIT) + _QUIET)
        filled_share = np.minimum(batch["sink_demand"] / (outlook.lone_mbit * outlook.slot_share + TINY_MBIT), 1)
        log_fullness = tuning.fullness * np.log(filled_share + _NEARLY_EMPTY)
        log_crowding = self._log_crowding(batch, outlook) if np.any(tuning.crowding) else 0.0
        return self._worth_of(
            outlook,
            plain.bulk * np.exp(tuning.load * log_load + log_fullness + log_crowding),
            plain.realtime * np.exp(tuning.urgent_load * log_load + log_fullness),
        )

    def _log_crowding(self, batch: Observation, outlook: Outlook) -> np.ndarray:
        mean_rate_mbit = outlook.lone_mbit.mean(axis=1, keepdims=True) + TINY_MBIT
        (near_bulk,) = np.sqrt(of_neighbours(batch, self, outlook.bulk_mbit / mean_rate_mbit))
        return self.tuning.crowding * (near_bulk - near_bulk.mean(axis=1, keepdims=True))

    def _steered(self, worth: Worth, batch: Observation, outlook: Outlook) -> Worth:
        worth, ending_slots = super()._steered(worth, batch, outlook), self.tuning.ending
        # A bit that is still queued at the end is lost, so in the last slot only its class matters.
        later_slots = np.maximum(self.scenario.episode_slots - outlook.past.slot - 1, 0)
        ending_share = np.exp(-later_slots / ending_slots) if ending_slots else 0
        if not np.any(ending_share):
            return worth
        realtime = worth.realtime ** (1 - ending_share) * self.scenario.realtime_weight**ending_share
        return worth._replace(bulk=worth.bulk ** (1 - ending_share), realtime=realtime)
