"""Two textbook rules, and one with a tuned formula. docs/deadlines.md describes them."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.classical.fast import NearGame, check_fast, fast_power
from bh_gym.agents.searches.agent import WorthAgent
from bh_gym.agents.searches.kinds import CROWDING, AmongNeighbours, BestResponse, gains_and_rejection
from bh_gym.agents.searches.worth_game import take_in_order
from bh_gym.agents.worth import Outlook, Worth, check_deadline, outlook_in, warn_if_without_age
from bh_gym.envs.observation import Observation, own_gains
from bh_gym.envs.unwrap import scenario_of
from bh_gym.scenario import Scenario

_COSTLY_SWITCH_LOSS = 0.1  # halfway between the two scenarios on which these rules were tuned
_TINY_MBIT = 1e-12


def is_switching_costly(scenario: Scenario) -> bool:
    """Whether a scenario is closer to `deadlines-switching` than to `deadlines`."""
    return scenario.switch_loss >= _COSTLY_SWITCH_LOSS


def power_for_deadlines(scenario: Scenario, fast: bool = False) -> str:
    """The power rule under which the rules here lose the fewest bits. With `fast`, it must also be quick."""
    if is_switching_costly(scenario) or scenario.replace_satellites:
        return "equal"
    return fast_power(scenario) if fast else "optimized"


class DeadlineAgent(BuiltInAgent):
    """A rule for deadlines. Its power rule depends on the scenario."""

    needs_age = needs_all_gains = _drives_fleet = True

    def __init__(self, env: Any, seed: int | None = None) -> None:
        scenario = scenario_of(env)
        self.power = power_for_deadlines(scenario, fast=not self.needs_all_gains)
        super().__init__(env, seed)
        warn_if_without_age(scenario, type(self).__name__)

    def _check_observation(self, observation: Observation) -> None:
        super()._check_observation(observation)
        check_deadline(observation, self.scenario)


class EarliestDeadline(DeadlineAgent):
    """Lights the cells whose bits expire first, but skips those next to a lit cell while it has others.

    Among equal deadlines, the cell that can deliver more goes first. If nothing expires, the oldest bits go first.
    """

    def _choose_all(self, batch: Observation) -> np.ndarray:
        outlook, scenario = outlook_in(batch, self.scenario, self._rule_forecast), self.scenario
        longest_slots = scenario.lifetime_slots or scenario.episode_slots + scenario.deadline_slots
        bulk_slots_left = np.where(outlook.bulk_mbit > 0, np.maximum(longest_slots - outlook.age_slots, 1), np.inf)
        realtime_slots_left = np.where(outlook.due_mbit > 0, 1 + np.arange(scenario.deadline_slots), np.inf)
        slots_left = np.minimum(bulk_slots_left, realtime_slots_left.min(axis=-1, initial=np.inf))
        deliverable = np.minimum(batch["sink_demand"], outlook.lone_mbit * outlook.slot_share)[:, None]
        own_gain = own_gains(batch)
        tie_break = 1 / (1 + deliverable * own_gain / np.maximum(own_gain.max(axis=1, keepdims=True), _TINY_MBIT))
        urgency = (own_gain > 0) / (slots_left[:, None].round() + tie_break)
        gain, rejection = gains_and_rejection(batch, scenario)
        return take_in_order(urgency.reshape(len(urgency), -1), gain, rejection, scenario.n_beams, CROWDING)


class WorthGame(DeadlineAgent, WorthAgent):
    """The beams take turns to move to where they deliver the most worth. A subclass says what a bit is worth.

    With the option `fast`, they play on each cell's neighbours, as in `jbspo-fast`.
    """

    needs_all_gains = False  # it follows from `fast`

    def __init__(self, env: Any, seed: int | None = None, fast: bool = False) -> None:
        check_fast(fast)
        self.needs_all_gains = not fast
        super().__init__(env, seed)
        self.search = AmongNeighbours(NearGame(self.scenario)) if fast else BestResponse()


def _mean_over_realtime(outlook: Outlook, per_slack: np.ndarray) -> np.ndarray:
    """The mean over each cell's real-time bits of a value (R,) that depends on when a bit is due."""
    return np.squeeze(outlook.due_mbit @ per_slack[..., None], -1) / np.maximum(outlook.realtime_mbit, _TINY_MBIT)


class WeightedDelay(WorthGame):
    """The beams' game, in which a bit is worth its class's weight times the share of its time that it has used.

    This is the rule known as modified largest weighted delay first, with interference taken into account.
    """

    def worth(self, batch: Observation, outlook: Outlook) -> Worth:
        """All of a cell's bulk bits count as being as old as its oldest bit."""
        scenario = self.scenario
        used_share = 1 - np.arange(scenario.deadline_slots) / scenario.deadline_slots
        return outlook.worth(
            bulk=(outlook.age_slots + 1) / (scenario.lifetime_slots or scenario.episode_slots),
            realtime=scenario.realtime_weight * _mean_over_realtime(outlook, used_share),
        )


class Tuning(NamedTuple):
    """The constants of `DeadlineGame`, from train/shipped/tune_deadline_game.py. Each is a power or a logarithm."""

    backlog: float  # a bulk bit's worth grows with this power of the bulk backlog,
    age: float  # with this power of the age,
    signal: float  # and with this power of the cell's rate, relative to the mean rate
    expiry: float  # the logarithm of the bonus for bulk bits at the end of their lifetime
    realtime: float  # the logarithm of a real-time bit's worth over a bulk bit's, while its deadline is far away
    urgency: float  # the logarithm of the bonus for a real-time bit in its last slot, over `realtime_weight`
    fading: float  # the logarithm of how fast that bonus falls with each further slot that is left,
    fading_power: float  # and the logarithm of the power of those slots
    urgent_backlog: float  # the bonus grows with this power of the real-time backlog,
    urgent_bulk: float  # and with this power of the bulk backlog
    staying: float  # the logarithm of the bonus for a cell that is lit already, at the usual switch_loss


# Without a switch loss `staying` has no effect and cannot be tuned, so the first set borrows it from the second.
FREE_SWITCHING = Tuning(
    backlog=0.63,
    age=0.03,
    signal=-1.07,
    expiry=0.0,
    realtime=0.15,
    urgency=2.3,
    fading=0.75,
    fading_power=-0.24,
    urgent_backlog=0.65,
    urgent_bulk=-0.93,
    staying=0.18,
)
COSTLY_SWITCHING = Tuning(
    backlog=0.23,
    age=0.22,
    signal=-0.97,
    expiry=0.17,
    realtime=0.23,
    urgency=2.32,
    fading=1.15,
    fading_power=-0.4,
    urgent_backlog=1.11,
    urgent_bulk=0.08,
    staying=0.18,
)
# The formula divides by these typical values. The two amounts are in units of what a beam carries in a slot.
_USUAL_BULK, _USUAL_REALTIME, _USUAL_AGE_SLOTS = 0.75, 0.125, 8
_USUAL_SWITCH_LOSS = 0.2


class DeadlineGame(WorthGame):
    """The beams' game with a tuned formula for a bit's worth. `deadline-tuned` builds on it."""

    def __init__(self, env: Any, seed: int | None = None, fast: bool = False) -> None:
        super().__init__(env, seed, fast)
        self._tuning = COSTLY_SWITCHING if is_switching_costly(self.scenario) else FREE_SWITCHING

    def worth(self, batch: Observation, outlook: Outlook) -> Worth:
        """The worth under this scenario's constants."""
        return worth_by_formula(outlook, self.scenario, self._tuning)


def worth_by_formula(outlook: Outlook, scenario: Scenario, tuning: Tuning) -> Worth:
    """A real-time bit is worth somewhat more than a bulk bit, plus a bonus that rises as its deadline nears."""
    mean_mbit = outlook.lone_mbit.mean(axis=-1, keepdims=True) + _TINY_MBIT
    log_bulk = np.log(outlook.bulk_mbit / (_USUAL_BULK * mean_mbit) + 0.5)
    log_staying = tuning.staying * outlook.was_lit * (scenario.switch_loss / _USUAL_SWITCH_LOSS)
    bulk = np.exp(
        tuning.backlog * log_bulk
        + tuning.age * np.log((outlook.age_slots + 1) / _USUAL_AGE_SLOTS)
        + tuning.signal * np.log(outlook.lone_mbit / mean_mbit + _TINY_MBIT)
        + tuning.expiry * np.minimum(outlook.age_slots / (scenario.lifetime_slots or np.inf), 1) ** 2
        + log_staying
    )
    if not scenario.has_classes:
        return outlook.worth(bulk, np.exp(tuning.realtime) * bulk)
    log_realtime = np.log(outlook.realtime_mbit / (_USUAL_REALTIME * mean_mbit) + 0.5)
    slack_slots = np.arange(scenario.deadline_slots)
    nearness = np.exp(-np.exp(tuning.fading) * slack_slots ** np.exp(tuning.fading_power))
    bonus = scenario.realtime_weight * np.exp(
        tuning.urgency + tuning.urgent_backlog * log_realtime + tuning.urgent_bulk * log_bulk + log_staying
    )
    return outlook.worth(bulk, np.exp(tuning.realtime) * bulk + bonus * _mean_over_realtime(outlook, nearness))
