"""An agent that plans a window of slots ahead, and then follows its plan."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.classical.choices import random_stream
from bh_gym.agents.classical.jbspo import SearchAgent
from bh_gym.agents.memory import Memory
from bh_gym.agents.planning.annealing import anneal
from bh_gym.agents.planning.draft import Forecast
from bh_gym.engine.rules.rule import Visit
from bh_gym.envs.observation import Observation, single_observations
from bh_gym.errors import InputError, check_number, warn
from bh_gym.physics.link import lone_rates_mbit

MAX_WINDOW_SLOTS = 4000
_NEVER_SLOTS = 10**12


class Tuning(NamedTuple):
    """The planner's constants, which were set on the seeds 900 to 905.

    The temperatures and the penalty are multiples of the cost that a typical visit to a cell saves.
    """

    least_visits: float = 5.0  # a plan is long enough to visit every cell this often, even if the window is shorter
    slots_after: float = 20.0  # the demands at the end of a plan count for this many further slots
    coming_demand: float = 0.6  # in those slots, each demand is raised by this share of the mean demand
    n_temperatures: int = 200
    hot: float = 0.01  # the first temperature
    cold: float = 0.002  # the last one
    late_penalty: float = 4.0  # for each slot by which a revisit is late


@dataclasses.dataclass
class _Window:
    """The plan of one env, and the gains for its next one."""

    plan: np.ndarray  # (W, K)
    first_slot: int  # of that plan
    is_served: np.ndarray  # (N,) false for the cells that it gives up
    gain_sum: np.ndarray  # (N, N) over the observations so far
    n_gains: int = 0


class WindowPlanner(SearchAgent):
    """Plans a whole window of slots at its start, and then follows that plan, as a payload does.

    The window has `window_slots` slots, or by default one cycle. The plan is made with each cell's mean gains so far,
    because the sink that a beam serves there changes within the window.
    """

    _tuning = Tuning()

    def __init__(self, env: Any, seed: int | None = None, window_slots: int | None = None) -> None:
        super().__init__(env, seed)
        scenario = self.scenario
        if window_slots is None:
            window_slots = min(scenario.cycle_slots, scenario.episode_slots)
            if window_slots > MAX_WINDOW_SLOTS:
                raise InputError(
                    f"A cycle has {window_slots:,} slots, and a window may have {MAX_WINDOW_SLOTS:,}. Set window_slots."
                )
        check_number("window_slots", window_slots, 1, MAX_WINDOW_SLOTS, whole=True)
        if window_slots > scenario.episode_slots:
            warn(f"window_slots is {window_slots}, but an episode ends after {scenario.episode_slots} slots.")
        self._window_slots = int(window_slots)
        least_slots = math.ceil(self._tuning.least_visits * scenario.n_cells / scenario.n_beams)
        self._planned_slots = max(self._window_slots, min(least_slots, MAX_WINDOW_SLOTS))
        self._decision_us = None  # it has a memory, so threads cannot share a batch
        self._memory = Memory(scenario)
        self._windows: dict[int, _Window] = {}

    def _choose_all(self, batch: Observation) -> np.ndarray:
        now, actions = self._clock.read(batch), []
        self._memory.add(batch, now, self._lone_rates_mbit(batch))
        for env, observation in enumerate(single_observations(batch)):
            slot, gain = now.slot[env].item(), self._gain(observation)
            if now.is_new[env]:
                self._windows[env] = self._first_window(slot, observation)
            window = self._windows[env]
            window.gain_sum += gain
            window.n_gains += 1
            if now.is_new[env] or slot // self._window_slots > window.first_slot // self._window_slots:
                present_mbit = self._memory.estimated_demand_mbit(batch.get("lit_since", 0))[env]
                self._plan(window, slot, observation, present_mbit, self._memory.mean_arrivals_mbit()[env])
            actions.append(window.plan[slot - window.first_slot])
        return np.array(actions)

    def _first_window(self, slot: int, observation: Observation) -> _Window:
        """A plan that takes the cells in turn. If the beams cannot revisit them all, it keeps only the busiest."""
        n_cells, n_beams, limit = self.scenario.n_cells, self.scenario.n_beams, self.scenario.revisit_slots
        cells: np.ndarray = np.arange(n_cells)
        if limit is not None and (n_kept := n_beams * (limit + 1)) < n_cells:
            # Cells with close numbers are often neighbours, so they go into different slots.
            cells = np.sort(np.argsort(-observation["demand"], kind="stable")[:n_kept]).reshape(n_beams, -1).T
        plan = np.resize(cells, (self._planned_slots, n_beams))
        return _Window(plan, slot, np.isin(np.arange(n_cells), cells), np.zeros((n_cells, n_cells)))

    def _plan(
        self, window: _Window, slot: int, observation: Observation, present_mbit: np.ndarray, cycle_mbit: np.ndarray
    ) -> None:
        """Replace the window's plan. The search starts from the last plan, whose beams are already well apart."""
        tuning, is_first = self._tuning, slot == window.first_slot
        window.plan, window.first_slot = np.roll(window.plan, window.first_slot - slot, axis=0), slot
        forecast, visit_worth = self._forecast(window, observation, present_mbit, cycle_mbit)
        # If the window is shorter than the plan, the last search has covered most of these slots already.
        effort = 1.0 if is_first else math.sqrt(self._window_slots / self._planned_slots)
        temperatures = visit_worth * np.geomspace(tuning.hot, tuning.cold, math.ceil(effort * tuning.n_temperatures))
        anneal(window.plan, forecast, temperatures, random_stream(self._search_seed, observation["demand"]))

    def _forecast(
        self, window: _Window, observation: Observation, present_mbit: np.ndarray, cycle_mbit: np.ndarray
    ) -> tuple[Forecast, float]:
        """The forecast, and the cost that a typical visit saves under it."""
        scenario, tuning, slot_in_cycle = self.scenario, self._tuning, window.first_slot % self.scenario.cycle_slots
        cycles_ahead = (slot_in_cycle + np.arange(self._planned_slots)) // scenario.cycle_slots
        demand_mbit = present_mbit[:, None] + cycle_mbit[:, None] * cycles_ahead
        demand_mbit[:, -1] += tuning.coming_demand * present_mbit.mean()
        slot_weight = np.ones(self._planned_slots)
        slot_weight[-1] += tuning.slots_after
        gain = window.gain_sum / window.n_gains
        is_served = window.is_served & (gain.diagonal() > 0)
        # The served sinks will change, and queues that are empty now will fill with the next cycle's packets.
        refill_mbit = cycle_mbit / max(scenario.mean_sinks_per_cell, 1) * (cycles_ahead[-1] > 0)
        queue_mbit = np.maximum(observation["sink_demand"], refill_mbit)
        visit_limit_mbit = (queue_mbit + queue_mbit.mean()) / 2  # other sinks will be served too, so mix in the mean
        visit_mbit = np.minimum(lone_rates_mbit(gain.diagonal().copy(), self._curve), visit_limit_mbit).mean()
        visit_worth = max(2 * visit_mbit * (demand_mbit @ slot_weight).mean(), 1e-12)
        limit = _NEVER_SLOTS if scenario.revisit_slots is None else scenario.revisit_slots
        forecast = Forecast(
            demand_mbit=demand_mbit * window.is_served[:, None],
            slot_weight=slot_weight,
            gain=gain,
            visit_limit_mbit=visit_limit_mbit,
            mbit_per_nat=self._curve.mbit_per_nat,
            gap=self._curve.gap,
            share_after_switch=self._rule_forecast.slot_shares(Visit(dark_slots=np.ones(1), is_handover=False)).item(),
            dark_slots=observation.get("dark_slots", np.ones(scenario.n_cells)).astype(np.int64),
            revisit_slots=np.where(is_served, limit, _NEVER_SLOTS),
            late_penalty=tuning.late_penalty * visit_worth,
        )
        return forecast, visit_worth
