"""What the observations of an episode have shown so far, for every env of a batch at once."""

import numpy as np

from bh_gym.envs.observation import Observation
from bh_gym.scenario import Scenario

_PRIOR_SLOTS = 8  # the mean over all cells counts for as much as this many slots of a cell's own arrivals


class History:
    """Running means for B envs. Under `state_delay_slots`, each observation is a *report* of an earlier slot."""

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        self._scenario, per_cell = scenario, (n_envs, scenario.n_cells)
        self.slot = np.full((n_envs, 1), -1)  # the present one
        self.usual_rate_mbit = np.zeros(per_cell)  # what a beam would carry in a slot, if no other were lit
        self._reported_mbit = np.zeros(per_cell)  # the demands of the last report
        self._arrived_mbit, self._cycles_seen = np.zeros(per_cell), np.zeros(per_cell)
        self._count_was_full = np.zeros((n_envs, 1), bool)  # whether the last observation came after a full episode
        self._mean_gain: np.ndarray | None = None

    def add(self, batch: Observation, rate_mbit: np.ndarray, starts: np.ndarray) -> None:
        """Move on by one slot. An env's history begins anew where `starts` says so, or its observation shows it."""
        is_new = starts[:, None] | self._has_restarted(batch)
        self.slot = np.where(is_new, 0, self.slot + 1)
        if is_new.any():
            for values in (self._reported_mbit, self._arrived_mbit, self._cycles_seen):
                values *= ~is_new
        self.usual_rate_mbit += (rate_mbit - self.usual_rate_mbit) / (self._reported_slot + 1)
        # A demand that fell was served in that slot, and so it does not show what arrived.
        growth_mbit = batch["demand"] - self._reported_mbit
        begins_cycle = is_new | ((self._reported_slot > 0) & (self._reported_slot % self._scenario.cycle_slots == 0))
        shows_arrivals = begins_cycle & (growth_mbit >= 0)
        self._arrived_mbit += shows_arrivals * growth_mbit
        self._cycles_seen += shows_arrivals
        self._reported_mbit[:] = batch["demand"]

    def _has_restarted(self, batch: Observation) -> np.ndarray:
        """Whether an observation must be an episode's first, by the count of the slots or by the phase of the cycle."""
        scenario, expected = self._scenario, self.slot + 1
        # A batch shows an episode's final observation before it resets. The count mistakes that observation for a first
        # one, and is then a slot ahead. Usually the phase of the cycle reveals this. With cycles of one slot it cannot,
        # so we look for an observation without any visits or ages, which only a true first slot has.
        if scenario.cycle_slots == 1 and (traces := batch.get("lit_since", batch.get("age"))) is not None:
            looks_new = self._count_was_full & ~traces.any(axis=1, keepdims=True)
        else:
            slot_in_cycle = np.rint(batch["cycle_phase"] * scenario.cycle_slots)
            looks_new = (slot_in_cycle == 0) & (expected % scenario.cycle_slots != 0)
        self._count_was_full = expected == scenario.episode_slots
        return looks_new | self._count_was_full | (expected == 0)

    @property
    def _reported_slot(self) -> np.ndarray:
        return np.maximum(self.slot - self._scenario.state_delay_slots, 0)

    def cycle_mbit(self) -> np.ndarray:
        """(B, N): what usually arrives for a cell in a cycle. At first it is pulled towards the cells' mean."""
        prior_cycles = _PRIOR_SLOTS / self._scenario.cycle_slots
        mean_mbit = self._arrived_mbit.sum(axis=1, keepdims=True) / self._cycles_seen.sum(axis=1, keepdims=True)
        return (self._arrived_mbit + prior_cycles * mean_mbit) / (self._cycles_seen + prior_cycles)

    def present_demand_mbit(self, batch: Observation, visit_share: np.ndarray | float) -> np.ndarray:
        """(B, N): the reported demand, plus the arrivals since, less `visit_share` of the usual rate for each visit."""
        if not self._scenario.state_delay_slots:
            return self._reported_mbit.copy()
        cycle_slots = self._scenario.cycle_slots
        missed_cycles = self.slot // cycle_slots - self._reported_slot // cycle_slots
        delivered_mbit = batch["lit_since"] * visit_share * self.usual_rate_mbit
        return np.maximum(self._reported_mbit + missed_cycles * self.cycle_mbit() - delivered_mbit, 0)

    def mean_gain(self, gain: np.ndarray) -> np.ndarray:
        """The mean of the gains (B, M, N, N) so far. Call it in every slot or in none, because it adds this slot's."""
        if self._mean_gain is None:
            self._mean_gain = gain.copy()
        share = (1 / (self._reported_slot + 1)).astype(np.float32)[..., None, None]
        self._mean_gain *= 1 - share
        self._mean_gain += share * gain
        return self._mean_gain
