"""What an agent can work out from the observations of an episode: the usual arrivals, and the present demands."""

import numpy as np

from bh_gym.envs.observation import Observation
from bh_gym.scenario import Scenario


class Reports:
    """One env's observations so far. Under `state_delay_slots`, each is a report of an earlier slot.

    `rate_mbit` is always what each cell's beam could carry in a slot, if no other beam were lit.
    """

    def __init__(self, scenario: Scenario, first: Observation, rate_mbit: np.ndarray) -> None:
        self._scenario = scenario
        self.slot = -1  # the present one
        self._reported_demand = first["demand"].astype(float)
        self._arrived_mbit = self._reported_demand.copy()  # over the cycles that the reports cover
        self._mean_rate_mbit = rate_mbit.copy()

    @property
    def _reported_slot(self) -> int:
        return max(self.slot - self._scenario.state_delay_slots, 0)

    def add(self, observation: Observation, rate_mbit: np.ndarray) -> None:
        """Move on to the slot of this observation."""
        cycle_slots, shown = self._scenario.cycle_slots, observation["demand"].astype(float)
        passed = (slot_in_cycle(observation, self._scenario) - self.slot) % cycle_slots
        self.slot += passed if cycle_slots > 1 else 1
        if self._reported_slot and self._reported_slot % cycle_slots == 0:
            self._arrived_mbit += np.maximum(shown - self._reported_demand, 0)
        self._reported_demand = shown
        self._mean_rate_mbit += (rate_mbit - self._mean_rate_mbit) / (self._reported_slot + 1)

    def cycle_mbit(self) -> np.ndarray:
        """(N,): the mean of what has arrived for each cell in a cycle."""
        return self._arrived_mbit / (self._reported_slot // self._scenario.cycle_slots + 1)

    def present_demand_mbit(self, visits: np.ndarray | int) -> np.ndarray:
        """(N,): the last report's demand, less what the `visits` since have delivered, plus the arrivals since."""
        scenario = self._scenario
        missed_cycles = self.slot // scenario.cycle_slots - self._reported_slot // scenario.cycle_slots
        visit_mbit = self._mean_rate_mbit * (1 - scenario.switch_loss / 2)  # about half of all visits follow a switch
        return np.maximum(self._reported_demand + missed_cycles * self.cycle_mbit() - visits * visit_mbit, 0)


def slot_in_cycle(observation: Observation, scenario: Scenario) -> int:
    """How many slots of the present cycle have passed."""
    return round(observation["cycle_phase"].item() * scenario.cycle_slots)


def begins_episode(observation: Observation, scenario: Scenario, last_slot: int) -> bool:
    """Whether the env must have been reset since an agent chose for `last_slot`, as far as its clock shows."""
    is_out_of_step = slot_in_cycle(observation, scenario) != (last_slot + 1) % scenario.cycle_slots
    return slot_in_cycle(observation, scenario) == 0 and (is_out_of_step or last_slot + 1 >= scenario.episode_slots)
