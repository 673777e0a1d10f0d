"""The sinks' queues. Each is first in, first out, and holds one cohort of bits for each cycle in which they arrived."""

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_step
from bh_gym.compute.memory import copy_into
from bh_gym.engine.state import NONE, State

_ROUNDING_MBIT = 1e-11  # a cohort with no more than this counts as empty


@kernel_inline
def refresh_cell(state: State, env: int, cell: int) -> None:
    """Sum a cell's queues (C4 of eq. 8) and pick its served sink: the first with the largest backlog."""
    served, largest, total = NONE, -1.0, 0.0
    for sink in range(state.first_sink[env, cell], state.first_sink[env, cell + 1]):
        backlog = state.backlog_mbit[env, sink]
        total += backlog
        served = sink if backlog > largest else served
        largest = max(largest, backlog)
    state.demand_mbit[env, cell] = total + state.dropped_mbit[env, cell]
    state.served_backlog_mbit[env, cell] = max(largest, 0.0)
    state.served_sink[env, cell] = served


@kernel_inline
def copy_served_gain(state: State, env: int, cell: int) -> None:
    """Bring a cell's part of `served_gain` up to date, after `refresh_cell`."""
    sink = state.served_sink[env, cell]
    for satellite in range(state.served_gain.shape[1]):
        copy_into(state.served_gain[env, satellite, cell], state.sink_gain[env, sink, satellite])


@kernel_step
def refresh_cells(state: State, first: int, stop: int) -> None:
    """Bring every cell up to date after arrivals, drops or new gains."""
    for env in range(first, stop):
        for cell in range(state.demand_mbit.shape[1]):
            refresh_cell(state, env, cell)
            copy_served_gain(state, env, cell)


@kernel_inline
def _drop(state: State, env: int, sink: int, mbit: float) -> None:
    """Dropped bits stay in their cell's demand, so that a drop never lowers the SOD."""
    if mbit > 0:
        state.backlog_mbit[env, sink] -= mbit
        state.dropped_mbit[env, state.sink_cell[env, sink]] += mbit


@kernel_step
def admit(state: State, first: int, stop: int, arrivals_mbit: np.ndarray, cycle: int, buffer_mbit: float) -> None:
    """Queue a cycle's arrivals (B, S), and drop what does not fit into the buffers."""
    _, n_sinks, n_cohorts = state.cohort_mbit.shape
    place, next_place = cycle % n_cohorts, (cycle + 1) % n_cohorts
    for env in range(first, stop):
        copy_into(state.dropped_before_mbit[env], state.dropped_mbit[env])
        copy_into(state.arrived_before_mbit[env], state.arrived_mbit[env])
        for sink in range(n_sinks):
            arrived, cohorts, oldest = arrivals_mbit[env, sink], state.cohort_mbit[env, sink], state.oldest_cycle[env]
            state.arrived_mbit[env, sink] += arrived
            state.backlog_mbit[env, sink] += arrived
            overflow = min(max(state.backlog_mbit[env, sink] - buffer_mbit, 0.0), arrived)
            _drop(state, env, sink, overflow)
            if oldest[sink] == cycle - n_cohorts:  # the ring is full, so the oldest cohort joins the next
                cohorts[next_place] += cohorts[place]
                oldest[sink] += 1
            cohorts[place] = arrived - overflow
            if oldest[sink] == cycle and cohorts[place] <= _ROUNDING_MBIT:
                oldest[sink] += 1


@kernel_step
def expire(state: State, first: int, stop: int, cycle: int, newest_cycle: int) -> None:
    """Drop what is left of the bits that arrived in `cycle`."""
    _, n_sinks, n_cohorts = state.cohort_mbit.shape
    for env in range(first, stop):
        for sink in range(n_sinks):
            cohorts, oldest = state.cohort_mbit[env, sink], state.oldest_cycle[env]
            if oldest[sink] == cycle:
                oldest[sink] += 1
                while oldest[sink] <= newest_cycle and cohorts[oldest[sink] % n_cohorts] <= _ROUNDING_MBIT:
                    oldest[sink] += 1
                mbit = state.backlog_mbit[env, sink]  # the last cohort takes all, so that no rounding stays behind
                _drop(state, env, sink, mbit if oldest[sink] > newest_cycle else min(cohorts[cycle % n_cohorts], mbit))


@kernel_inline
def take_oldest(state: State, env: int, sink: int, mbit: float, slot: int, cycle_slots: int, bin_slots: int) -> None:
    """Take the `mbit` that `slot` delivers from a sink's oldest cohorts, and record how long they waited."""
    cohorts, cycle = state.cohort_mbit[env, sink], state.oldest_cycle[env, sink]
    place, waited_slots = cycle % len(cohorts), slot - cycle * cycle_slots
    while waited_slots >= 0:
        if cohorts[place] > _ROUNDING_MBIT:
            taken = min(mbit, cohorts[place])
            state.delay_bins_mbit[env, waited_slots // bin_slots] += taken
            state.waited_mbit_slots[env] += taken * (waited_slots + 1)
            cohorts[place] -= taken
            mbit -= taken
            if cohorts[place] > _ROUNDING_MBIT:
                break
        cycle, waited_slots = cycle + 1, waited_slots - cycle_slots
        place = place + 1 if place + 1 < len(cohorts) else 0
    state.oldest_cycle[env, sink] = cycle
