"""What the tuned rules share. A rule says what a bit is worth in each cell, and a search then places the beams."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.classical.aware import due_now
from bh_gym.agents.classical.choices import padded
from bh_gym.agents.deadlines.queued import Queued, gains_and_rejection, queued_in
from bh_gym.agents.deadlines.rules import Worth
from bh_gym.agents.planning.pricing import choose_sinks
from bh_gym.agents.tuned.annealed_game import BLUR, GameRules, Offers, play_annealed_games
from bh_gym.agents.tuned.history import History
from bh_gym.engine.state import NONE
from bh_gym.envs.observation import Observation, own_gains
from bh_gym.errors import check_number

MAX_SWEEPS = 10_000
TINY_MBIT = 1e-9
_COOLING = 0.4  # the last blurred sweep has this share of the first one's temperature
_CALM_SWEEPS = 2  # these have no blur, and come last
_MOVE_AND_LINK_US = 0.01  # the rough cost of a game


class Search(NamedTuple):
    """How a rule looks for its cells."""

    sweeps: int  # how many have a blur; with `uses_planner`, the number of restarts
    temperature: float = 0.05  # of the first of those sweeps
    uses_planner: bool = False  # whether to use the planner's search, which allows for unequal powers
    mean_gain_share: float = 0.0  # it plays on this share of the mean gains so far, and the rest of the reported ones
    keeps_revisits: bool = True  # whether a cell that is about to lose lock always gets a beam
    power: str = "optimized"


class Outlook(NamedTuple):
    """What a rule knows of each cell (B, N) in a slot, from the present observation and the earlier ones."""

    queued: Queued
    demand_mbit: np.ndarray  # the present one, which under a delay is an estimate
    usual_rate_mbit: np.ndarray  # the mean of `queued.lone_mbit` so far
    cycle_mbit: np.ndarray  # what usually arrives in a cycle
    slots_left: np.ndarray  # (B, 1), this one included


class TunedGame(Agent):
    """A rule with constants for several kinds of scenario. It remembers the episode, and uses no random seed."""

    _needs_all_gains = True
    _worth_slope = 0.0  # see `GameRules`

    def __init__(self, env: Any, seed: int | None, search: Search, tuning: Any, sweeps: int | None) -> None:
        if sweeps is not None:
            check_number("sweeps", sweeps, 0, MAX_SWEEPS, whole=True)
        self.search = search if sweeps is None else search._replace(sweeps=int(sweeps))
        self.tuning, self.power = tuning, search.power
        super().__init__(env, seed)
        self._history: History | None = None

    def _drives_fleet(self) -> bool:
        return True

    def reset(self) -> None:
        """Forget the episode."""
        self._history = None

    def select(self, observation: Observation) -> np.ndarray:
        """The cells for the next slot of one env. Call it once for each slot."""
        return self._choose(observation, 0, False)

    def worth(self, batch: Observation, outlook: Outlook) -> Worth:
        """What the rule thinks that a Mbit is worth."""
        raise NotImplementedError

    def _steered(self, worth: Worth, batch: Observation, outlook: Outlook) -> Worth:
        """The worth on which the game is played, given the weights of a learner that `batch` may hold."""
        raise NotImplementedError

    def _visit_share(self) -> Any:
        """The share of its usual rate that a visit to a cell delivers. About half of all visits follow a switch."""
        return 1 - self.scenario.switch_loss / 2

    def _choose(self, observation: Observation, env: int, episode_start: bool) -> np.ndarray:
        batch = {key: values[None] for key, values in observation.items()}
        return self._choose_all(batch, np.array([episode_start]))[0]

    def _choose_all(self, batch: Observation, starts: np.ndarray) -> np.ndarray:
        return self.play(batch, self.look(batch, starts))

    def look(self, batch: Observation, starts: np.ndarray) -> Outlook:
        """Add a batch of observations to the memory. Call it once for each slot."""
        scenario, queued = self.scenario, queued_in(batch, self.scenario, self._rule_forecast)
        if self._history is None or len(self._history.slot) != len(starts):
            self._history = History(scenario, len(starts))
        history = self._history
        history.add(batch, queued.lone_mbit, np.asarray(starts, bool))
        demand_mbit = history.present_demand_mbit(batch, self._visit_share())
        slots_left = scenario.episode_slots - history.slot
        return Outlook(queued, demand_mbit, history.usual_rate_mbit, history.cycle_mbit(), slots_left)

    def play(self, batch: Observation, outlook: Outlook) -> np.ndarray:
        """The actions for the slot of the last `look`."""
        scenario, queued, demand_mbit, history = self.scenario, outlook.queued, outlook.demand_mbit, self._history
        assert history is not None
        worth = self._steered(self.worth(batch, outlook), batch, outlook)
        gain, rejection = gains_and_rejection(batch, scenario)
        if share := np.float32(self.search.mean_gain_share):
            gain = history.mean_gain(gain) if share == 1 else gain + share * (history.mean_gain(gain) - gain)
        # An old report says little of the sink that is served now, so then only the cell's demand limits a beam.
        bulk_mbit = demand_mbit if scenario.state_delay_slots else queued.bulk_mbit
        # Interference costs later slots something only while queues are waiting, so the caution grows with them.
        backlogged_share = (bulk_mbit > queued.lone_mbit).mean(axis=1, keepdims=True)
        caution = np.exp(self.tuning.caution * backlogged_share).ravel()
        if self.search.uses_planner:
            return self._planner_search(worth, bulk_mbit + queued.realtime_mbit, gain, caution)
        parts = (
            queued.slot_share * self._curve.mbit_per_nat,
            queued.realtime_mbit,
            worth.realtime,
            bulk_mbit,
            worth.bulk,
        )
        offers = Offers._make(np.ascontiguousarray(part, np.float32) for part in parts)
        return self._anneal(offers, gain, rejection, caution, self._pinned(batch), history.slot.ravel())

    def _anneal(
        self,
        offers: Offers,
        gain: np.ndarray,
        rejection: np.ndarray,
        caution: np.ndarray,
        pinned: np.ndarray,
        slot: np.ndarray,
    ) -> np.ndarray:
        """The annealed game. Each env's slot is the seed of its blur, so the same episode is always played alike."""
        scenario, search = self.scenario, self.search
        blurred = search.temperature * _COOLING ** (np.arange(search.sweeps) / max(search.sweeps - 1, 1))
        temperatures = np.concatenate([[0], blurred, np.zeros(_CALM_SWEEPS)])
        rules = GameRules(scenario.n_beams, self._curve.gap, self._worth_slope, temperatures, BLUR)

        def play(first: int, stop: int) -> np.ndarray:
            envs = slice(first, stop)
            own = Offers._make(rows[envs] for rows in offers)
            return play_annealed_games(own, gain[envs], rejection[envs], caution[envs], pinned[envs], slot[envs], rules)

        n_moves, n_links = len(temperatures) * scenario.all_beams, scenario.n_satellites * scenario.n_cells
        return np.concatenate(self._threads.share(play, len(offers.bulk_mbit), _MOVE_AND_LINK_US * n_moves * n_links))

    def _planner_search(
        self, worth: Worth, queued_mbit: np.ndarray, gain: np.ndarray, caution: np.ndarray
    ) -> np.ndarray:
        """The planner's search, which is for one satellite and the SOD."""
        n_beams, cells = self.scenario.n_beams, np.arange(self.scenario.n_cells)
        gain = gain.squeeze(axis=1)  # there is only one satellite
        cautious = gain * caution.astype(np.float32)[:, None, None]
        cautious[:, cells, cells] = gain[:, cells, cells]
        picks = (
            choose_sinks(cells, backlog_mbit, own_gain, claim, n_beams, self._curve, self.search.sweeps)
            for backlog_mbit, own_gain, claim in zip(queued_mbit.astype(np.float32), cautious, worth.bulk, strict=True)
        )
        return np.array([padded(own, n_beams) for own in picks])

    def _pinned(self, batch: Observation) -> np.ndarray:
        """(B, M·K): the cells that one satellite must light now to keep their lock, and NONE for its other beams."""
        scenario, limit = self.scenario, self.scenario.revisit_slots
        pinned = np.full((len(batch["demand"]), scenario.all_beams), NONE)
        if limit is None or scenario.is_fleet or not self.search.keeps_revisits:
            return pinned
        slack_slots = np.where(own_gains(batch).max(axis=1) > 0, limit - batch["dark_slots"], np.inf)
        for env in np.flatnonzero(slack_slots.min(axis=1) < scenario.n_cells / scenario.n_beams):
            due = due_now(slack_slots[env], scenario.n_beams)
            pinned[env, : len(due)] = due
        return pinned
