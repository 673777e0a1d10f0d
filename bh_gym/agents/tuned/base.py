"""What the tuned rules share: they remember the episode, and they advise their search."""

from typing import Any

import numpy as np

from bh_gym.agents.memory import Memory, mean_visit_share
from bh_gym.agents.revisits import revisits_now
from bh_gym.agents.searches.agent import WorthAgent
from bh_gym.agents.searches.flexible import Mixing, OnBands, Steering, menu_of
from bh_gym.agents.searches.kinds import Advice, AmongWaiting, Annealing, Pricing
from bh_gym.agents.worth import Outlook, Past, Worth
from bh_gym.engine.rules.forecast import handovers_in
from bh_gym.engine.state import NONE
from bh_gym.envs.observation import Observation, own_gains, single_observations
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import check_number, warn

MAX_SWEEPS = 10_000
TINY_MBIT = 1e-9
_FREE_POWER_SHARES = 2  # bands stop paying where one beam may have about so many equal shares of the power
_MANY_BEAMS = 32  # beyond so many, the searches for a flexible payload are kept short
_MANY_LINKS = 4096  # beyond so many pairs of a satellite and a cell, only the most promising cells are searched


class TunedGame(WorthAgent):
    """A rule with constants for several kinds of scenario. It remembers the episode, and uses no random seed."""

    mean_gain_share = 0.0  # it plays on this share of the mean gains so far, and the rest of the reported ones
    keeps_revisits = True  # whether a cell that is about to lose lock always gets a beam
    weighs_handovers = False  # whether it counts what a handover takes from a slot
    _steering: Steering | None = None  # if it plays on the gains of steered beams
    _worth_slope = 0.0  # see `GameRules`

    def __init__(self, env: Any, seed: int | None = None) -> None:
        if scenario_of(env).is_fleet and scenario_of(env).neighbours:
            self.needs_all_gains = False
        super().__init__(env, seed)
        self.weighs_handovers = self.scenario.replace_satellites

    def _set_up(self, search: AmongWaiting | Annealing | Pricing, tuning: Any, sweeps: int | None) -> None:
        """Take this search and these constants.

        With several satellites, a quicker search is used if the env is very large or shows only the neighbours' gains.
        """
        scenario = self.scenario
        if scenario.is_fleet and (scenario.neighbours or scenario.n_satellites * scenario.n_cells > _MANY_LINKS):
            search = AmongWaiting(calm_sweeps=2)
        if sweeps is not None:
            check_number("sweeps", sweeps, 0, MAX_SWEEPS, whole=True)
        self.search = search if sweeps is None else search._replace(sweeps=int(sweeps))
        self.tuning, self._memory = tuning, Memory(self.scenario)

    def use_payload(self) -> None:
        """From now on, choose the bands or allow for the precoding, if the scenario has either.

        If a beam can have much more than its equal share of the power, it keeps the whole band. Two neighbours then do
        as well by taking turns with the power of both, and that needs one beam fewer.
        """
        scenario, power = self.scenario, self._env_power or self.power
        most_shares = scenario.n_beams * min((scenario.max_beam_power_w or np.inf) / scenario.max_power_w, 1)
        is_power_held = power == "equal" or most_shares < _FREE_POWER_SHARES
        is_hurried = scenario.replace_satellites or scenario.all_beams > _MANY_BEAMS
        # Several satellites gain much from the long annealing of the plain rule, so it stays part of the search.
        long_search = self.search if scenario.is_fleet and isinstance(self.search, Annealing) else None
        if scenario.band_parts > 1 and is_power_held:
            search = OnBands(menu_of(scenario), head_start=long_search)
            self.search = search._replace(sweeps=0, cells_per_beam=4) if is_hurried else search
        elif scenario.band_parts > 1:
            warn(
                f'Under the power rule "{power}", reference keeps every beam on the whole band, which does better. '
                'To see it use band_parts, pass power="equal" or --power equal, or set a low max_beam_power_w.'
            )
        elif scenario.precoding == "mmse":
            usual_sweeps = 0 if is_hurried else 32
            self.search = Mixing(Steering.of(scenario), long_search.sweeps if long_search else usual_sweeps)
        elif scenario.precoding == "steered":
            # A delayed report shows the directions of sinks that may no longer be the served ones.
            self._steering = None if scenario.state_delay_slots else Steering.of(scenario)
            if is_power_held and isinstance(self.search, Pricing):  # which counts on unequal powers
                self.search = Annealing(self.search.sweeps)

    def _visit_share(self) -> Any:
        return mean_visit_share(self.scenario)

    def look(self, batch: Observation) -> Outlook:
        """Add a batch of observations to the memory. Call it once for each slot."""
        outlook, now, memory = super().look(batch), self._clock.read(batch), self._memory
        memory.add(batch, now, outlook.lone_mbit)
        visits = batch["lit_since"] if self.scenario.state_delay_slots else 0
        cycle_mbit = memory.smoothed_arrivals_mbit()
        demand_mbit = memory.present_demand_mbit(cycle_mbit, visits * self._visit_share() * memory.usual_rate_mbit)
        return outlook._replace(past=Past(now.slot, demand_mbit, memory.usual_rate_mbit, cycle_mbit))

    def _worth_of(self, outlook: Outlook, bulk: np.ndarray, realtime: np.ndarray) -> Worth:
        """Only the cell's demand limits a beam if that may serve other sinks than the one that is shown."""
        worth, scenario = outlook.worth(bulk, realtime), self.scenario
        if scenario.state_delay_slots or scenario.sinks_per_beam > 1:
            return worth._replace(bulk_mbit=outlook.past.demand_mbit)
        return worth

    def _believed(self, batch: Observation) -> Observation:
        if self._steering:
            batch = batch | {"gain": np.array([self._steering.gains(each) for each in single_observations(batch)])}
        if not (share := np.float32(self.mean_gain_share)):
            return batch
        # An old report is of sinks that may no longer be the served ones. The means stand for a cell's typical sink.
        keys = ("steered_gain", "direction") if isinstance(self.search, Mixing) else ("gain",)
        shown = np.concatenate([batch[key] for key in keys], axis=1, dtype=np.float32)
        mean = self._memory.mean_gain(shown)
        believed, ends = mean if share == 1 else shown + share * (mean - shown), [batch[key].shape[1] for key in keys]
        return batch | dict(zip(keys, np.split(believed, np.cumsum(ends)[:-1], axis=1), strict=True))

    def _advice(self, batch: Observation, outlook: Outlook, worth: Worth) -> Advice:
        scenario, limit, advice = self.scenario, self.scenario.revisit_slots, super()._advice(batch, outlook, worth)
        if self.weighs_handovers and scenario.handover_loss:
            advice.link_share[handovers_in(batch, scenario)] = 1 - scenario.handover_loss
        if scenario.sync_slots:  # the sweep takes its beams in any case, so the game must allow for them
            for pinned, is_swept in zip(advice.pinned, batch["sync_cells"], strict=True):
                swept = np.flatnonzero(is_swept)[: len(pinned)]
                pinned[: len(swept)] = swept
        if limit is not None and self.keeps_revisits and not scenario.is_fleet:
            slack_slots = np.where(own_gains(batch).max(axis=1) > 0, limit - batch["dark_slots"], np.inf)
            for env in np.flatnonzero(slack_slots.min(axis=1) < scenario.n_cells / scenario.n_beams):
                swept = advice.pinned[env][advice.pinned[env] != NONE]
                if len(swept) == scenario.n_beams:
                    continue
                slack_slots[env, swept] = np.inf
                due, choices = revisits_now(slack_slots[env], scenario.n_beams - len(swept))
                advice.pinned[env, len(swept) : len(swept) + len(due)] = due
                advice.is_open[env] = True if choices is None else choices
        # Interference costs later slots something only while queues are waiting, so the caution grows with them.
        backlogged_share = (worth.bulk_mbit > outlook.lone_mbit).mean(axis=1, keepdims=True)
        caution = np.exp(self.tuning.caution * backlogged_share).ravel()
        return advice._replace(caution=caution, worth_slope=self._worth_slope)
