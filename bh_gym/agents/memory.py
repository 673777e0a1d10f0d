"""What the observations of an episode have shown so far, for every env of a batch at once."""

import numpy as np

from bh_gym.agents.clock import Now
from bh_gym.compute.jit import kernel
from bh_gym.envs.observation import Observation
from bh_gym.errors import InputError
from bh_gym.scenario import Scenario

_PRIOR_SLOTS = 8  # the mean over all cells counts for as much as this many slots of a cell's own arrivals


def mean_visit_share(scenario: Scenario) -> float:
    """The share of its usual rate that a visit to a cell delivers. About half of all visits follow a switch."""
    return 1 - scenario.switch_loss / 2


class Memory:
    """Running means (B, N). Under `state_delay_slots`, each observation is a *report* of an earlier slot."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._clear(n_envs=0)

    def _clear(self, n_envs: int) -> None:
        per_cell = n_envs, self._scenario.n_cells
        self.usual_rate_mbit = np.zeros(per_cell)  # what a beam would carry in a slot, if no other were lit
        self._reported_mbit = np.zeros(per_cell)  # the demands of the last report
        self._arrived_mbit = np.zeros(per_cell)
        self._cycles_shown = np.zeros(per_cell)  # in which the demand did not fall, and so showed what arrived
        self._slot, self._first_report, self._last_report = np.zeros((3, n_envs, 1), np.int64)
        self._mean_gain: np.ndarray | None = None
        self._smoothed_mbit: np.ndarray | None = None  # kept until the next arrivals

    def add(self, batch: Observation, now: Now, rate_mbit: np.ndarray) -> None:
        """Take in a slot. `rate_mbit` is what each cell's beam would carry in it, if no other were lit."""
        if len(self._slot) != len(now.slot):
            self._clear(len(now.slot))
        if not batch["demand"].shape == rate_mbit.shape == self._reported_mbit.shape:  # the kernel does not check
            raise InputError(
                f"This agent was made for {self._scenario.n_cells} cells, and the observation has another size. Make "
                "the agent from the env it drives."
            )
        sums = self.usual_rate_mbit, self._reported_mbit, self._arrived_mbit, self._cycles_shown
        self._slot, times = now.slot, (self._scenario.cycle_slots, self._scenario.state_delay_slots)
        if _add_report(batch["demand"], rate_mbit, *now, *times, self._first_report, self._last_report, *sums):
            self._smoothed_mbit = None

    def mean_arrivals_mbit(self) -> np.ndarray:
        """The mean of what has arrived for each cell in a cycle."""
        cycle_slots = self._scenario.cycle_slots
        return self._arrived_mbit / (self._last_report // cycle_slots - self._first_report // cycle_slots + 1)

    def smoothed_arrivals_mbit(self) -> np.ndarray:
        """A steadier mean. It skips the cycles whose arrivals a visit hid, and starts near the mean of the cells."""
        if self._smoothed_mbit is None:
            prior_cycles = _PRIOR_SLOTS / self._scenario.cycle_slots
            mean_mbit = self._arrived_mbit.sum(axis=1, keepdims=True) / self._cycles_shown.sum(axis=1, keepdims=True)
            self._smoothed_mbit = (self._arrived_mbit + prior_cycles * mean_mbit) / (self._cycles_shown + prior_cycles)
        return self._smoothed_mbit

    def present_demand_mbit(self, cycle_mbit: np.ndarray, delivered_mbit: np.ndarray) -> np.ndarray:
        """The last report's demand, plus `cycle_mbit` for each cycle since, less what has been delivered since."""
        cycle_slots = self._scenario.cycle_slots
        missed_cycles = self._slot // cycle_slots - self._last_report // cycle_slots
        return np.maximum(self._reported_mbit + missed_cycles * cycle_mbit - delivered_mbit, 0)

    def estimated_demand_mbit(self, visits: np.ndarray | int) -> np.ndarray:
        """`present_demand_mbit` at the mean arrivals and rates, if each cell has had `visits` since the report."""
        visit_mbit = self.usual_rate_mbit * mean_visit_share(self._scenario)
        return self.present_demand_mbit(self.mean_arrivals_mbit(), visits * visit_mbit)

    def mean_gain(self, gain: np.ndarray) -> np.ndarray:
        """The mean so far of the gains, with a row for each env. Call it in every slot or none, as it adds these."""
        if self._mean_gain is None:
            self._mean_gain = gain.copy()
        _add_to_mean(self._mean_gain, gain.reshape(self._mean_gain.shape), self._first_report, self._last_report)
        return self._mean_gain


@kernel
def _add_report(
    demand_mbit: np.ndarray,
    rate_mbit: np.ndarray,
    slot: np.ndarray,
    is_new: np.ndarray,
    cycle_slots: int,
    delay_slots: int,
    first_report: np.ndarray,
    last_report: np.ndarray,
    usual_rate_mbit: np.ndarray,
    reported_mbit: np.ndarray,
    arrived_mbit: np.ndarray,
    cycles_shown: np.ndarray,
) -> bool:
    """Update the arrays from `first_report` on, which are those of `Memory`. Returns whether a cycle has begun."""
    has_begun = False
    for env in range(len(demand_mbit)):
        report, begins = max(slot[env, 0] - delay_slots, 0), is_new[env, 0]
        is_later_cycle = report // cycle_slots > last_report[env, 0] // cycle_slots
        has_begun |= begins or is_later_cycle
        first_report[env, 0], last_report[env, 0] = report if begins else first_report[env, 0], report
        for cell in range(demand_mbit.shape[1]):
            growth_mbit = demand_mbit[env, cell] - reported_mbit[env, cell]
            if begins:
                usual_rate_mbit[env, cell] = arrived_mbit[env, cell] = cycles_shown[env, cell] = 0
                # If the agent has missed the start, the demand has built up over all the cycles so far.
                growth_mbit = demand_mbit[env, cell] / (report // cycle_slots + 1)
            if (begins or is_later_cycle) and growth_mbit >= 0:
                arrived_mbit[env, cell] += growth_mbit
                cycles_shown[env, cell] += 1
            reported_mbit[env, cell] = demand_mbit[env, cell]
            n_reports = report - first_report[env, 0] + 1
            usual_rate_mbit[env, cell] += (rate_mbit[env, cell] - usual_rate_mbit[env, cell]) / n_reports
    return has_begun


@kernel
def _add_to_mean(mean: np.ndarray, values: np.ndarray, first_report: np.ndarray, last_report: np.ndarray) -> None:
    for env in range(len(mean)):
        share = np.float32(1 / (last_report[env, 0] - first_report[env, 0] + 1))
        for entry in range(mean.shape[1]):
            mean[env, entry] = mean[env, entry] * (np.float32(1) - share) + share * values[env, entry]
