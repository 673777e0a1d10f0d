"""The sinks' queues: what enters them, what is dropped, and which sink a cell's beam serves.

Bulk bits leave in the order in which they came, and are kept as one cohort for each cycle. Real-time bits leave before
them, and `realtime.py` keeps those.
"""

from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_step
from bh_gym.compute.memory import copy_into
from bh_gym.engine.packets import LAST_BIT_MBIT, finish_overdue, finish_packets, has_overdue, list_overdue, packets_in
from bh_gym.engine.realtime import ROUNDING_MBIT, count_down, realtime_backlog_mbit, realtime_waited_slots
from bh_gym.engine.state import BULK, NONE, REALTIME, State


class Buffer(NamedTuple):
    """What each sink's queue can hold."""

    mbit: float
    drops_whole_packets: bool  # if not, it keeps the part of a packet that fits


@kernel_inline
def refresh_cell(state: State, env: int, cell: int) -> None:
    """Sum a cell's queues (C4 of eq. 8) and pick its served sink: the first with the largest backlog.

    If the cell has real-time bits, only the sinks with the oldest of them are considered.
    """
    first, stop = state.first_sink[env, cell], state.first_sink[env, cell + 1]
    served, largest, total = NONE, -1.0, 0.0
    for sink in range(first, stop):
        backlog = state.backlog_mbit[env, sink]
        total += backlog
        served = sink if backlog > largest else served
        largest = max(largest, backlog)
    if state.realtime_mbit.shape[-1] and stop - first > 1:
        served = _most_urgent_sink(state, env, first, stop)
        largest = state.backlog_mbit[env, served]
    state.demand_mbit[env, cell] = total + (0.0 if state.hides_drops[env] else state.dropped_mbit[env, cell])
    state.served_backlog_mbit[env, cell] = max(largest, 0.0)
    state.served_sink[env, cell] = served


@kernel_inline
def _most_urgent_sink(state: State, env: int, first: int, stop: int) -> int:
    served, longest_wait = first, realtime_waited_slots(state, env, first)
    for sink in range(first + 1, stop):
        waited = realtime_waited_slots(state, env, sink)
        has_more = state.backlog_mbit[env, sink] > state.backlog_mbit[env, served]
        if waited > longest_wait or (waited == longest_wait and has_more):
            served, longest_wait = sink, waited
    return served


def queued_mbit(state: State, env: int) -> np.ndarray:
    """(N,): what each cell of one env has queued."""
    return state.demand_mbit[env] - (0.0 if state.hides_drops[env] else state.dropped_mbit[env])


@kernel_inline
def has_all_gains(state: State) -> bool:
    """Whether the state keeps `sink_gain` and `served_gain`, and not just the gains from the neighbours."""
    return state.served_gain.shape[-1] > 0


@kernel_inline
def copy_served_gain(state: State, env: int, cell: int) -> None:
    """Bring the gains that a cell shows up to date, after `refresh_cell`."""
    sink = state.served_sink[env, cell]
    for satellite in range(state.served_gain.shape[1]):
        if has_all_gains(state):
            copy_into(state.served_gain[env, satellite, cell], state.sink_gain[env, sink, satellite])
        else:
            state.served_own_gain[env, satellite, cell] = state.sink_own_gain[env, sink, satellite]
            copy_into(
                state.served_neighbour_gain[env, satellite, cell], state.sink_neighbour_gain[env, sink, satellite]
            )
            state.served_far_gain[env, satellite, cell] = state.sink_far_gain[env, sink, satellite]


@kernel_step
def refresh_cells(state: State, first: int, stop: int, has_new_gains: bool) -> None:
    """Bring every cell up to date after arrivals, drops or new gains."""
    for env in range(first, stop):
        for cell in range(state.demand_mbit.shape[1]):
            served_before = state.served_sink[env, cell]
            refresh_cell(state, env, cell)
            if has_new_gains or state.served_sink[env, cell] != served_before:
                copy_served_gain(state, env, cell)
            served = state.served_sink[env, cell]
            for slack in range(state.realtime_mbit.shape[-1]):
                state.served_realtime_mbit[env, cell, slack] = state.realtime_mbit[env, served, slack]


@kernel_inline
def _drop(state: State, env: int, sink: int, mbit: float, traffic_class: int) -> None:
    """Dropped bits still count in the SOD, so that a drop never lowers it."""
    if mbit > 0:
        state.backlog_mbit[env, sink] -= mbit
        state.dropped_mbit[env, state.sink_cell[env, sink]] += mbit
        state.new_drops_mbit[env, state.sink_cell[env, sink], traffic_class] += mbit


@kernel_inline
def settle_backlog(state: State, env: int, sink: int, newest_cycle: int) -> None:
    """With two classes, take the rounding out of a backlog whose bulk part is empty, so that it can reach exactly 0."""
    if state.realtime_mbit.shape[-1] and state.oldest_cycle[env, sink] > newest_cycle:
        state.backlog_mbit[env, sink] = realtime_backlog_mbit(state, env, sink)


@kernel_step
def begin_cycle(
    state: State,
    first: int,
    stop: int,
    all_mbit: np.ndarray,
    realtime_mbit: np.ndarray,
    cycle: int,
    buffer: Buffer,
    has_new_gains: bool,
) -> None:
    """Queue a cycle's `Arrivals`, and bring the cells up to date."""
    for env in range(first, stop):
        _admit(state, env, all_mbit[env], realtime_mbit[env], cycle, buffer)
        refresh_cells(state, env, env + 1, has_new_gains)


@kernel_inline
def _admit(state: State, env: int, all_mbit: np.ndarray, realtime_mbit: np.ndarray, cycle: int, buffer: Buffer) -> None:
    """Drop what does not fit into the buffers, and queue the rest. The real-time packets enter first."""
    (_, n_sinks, n_cohorts), deadline_slots = state.cohort_mbit.shape, state.realtime_mbit.shape[-1]
    place, next_place = cycle % n_cohorts, (cycle + 1) % n_cohorts
    copy_into(state.dropped_before_mbit[env], state.dropped_mbit[env])
    copy_into(state.arrived_before_mbit[env], state.arrived_mbit[env])
    state.realtime_arrived_before_mbit[env] = state.realtime_arrived_mbit[env]
    state.arrived_before_packets[env], n_packets = state.arrived_packets[env], 0.0
    for sink in range(n_sinks):
        arrived, cohorts, oldest = all_mbit[sink], state.cohort_mbit[env, sink], state.oldest_cycle[env]
        realtime = realtime_mbit[sink] if deadline_slots else 0.0
        state.arrived_mbit[env, sink] += arrived
        state.backlog_mbit[env, sink] += arrived
        n_packets += packets_in(state, env, arrived - realtime) + packets_in(state, env, realtime)
        overflow = min(max(state.backlog_mbit[env, sink] - buffer.mbit, 0.0), arrived)
        if overflow > 0:
            of_packets = min(packets_in(state, env, overflow) / state.packets_per_mbit[env], arrived)
            overflow = of_packets if buffer.drops_whole_packets else overflow
            state.has_cut_packet[env] |= of_packets - overflow > LAST_BIT_MBIT
        bulk_overflow = min(overflow, arrived - realtime)
        _drop(state, env, sink, bulk_overflow, BULK)
        if oldest[sink] == cycle - n_cohorts:  # the ring is full, so the oldest cohort joins the next
            if not has_overdue(state, env, sink):
                list_overdue(state, env, sink, oldest[sink], cohorts[place])
            list_overdue(state, env, sink, oldest[sink] + 1, cohorts[next_place])
            cohorts[next_place] += cohorts[place]
            oldest[sink] += 1
        cohorts[place] = arrived - realtime - bulk_overflow
        if oldest[sink] == cycle and cohorts[place] <= ROUNDING_MBIT:
            oldest[sink] += 1
        if deadline_slots:
            _admit_realtime(state, env, sink, realtime, overflow - bulk_overflow)
            settle_backlog(state, env, sink, cycle)
    state.arrived_packets[env] += n_packets


@kernel_inline
def _admit_realtime(state: State, env: int, sink: int, mbit: float, overflow_mbit: float) -> None:
    state.realtime_arrived_mbit[env] += mbit
    _drop(state, env, sink, overflow_mbit if overflow_mbit > ROUNDING_MBIT else 0.0, REALTIME)
    state.realtime_mbit[env, sink, -1] = mbit - overflow_mbit if mbit - overflow_mbit > ROUNDING_MBIT else 0.0


@kernel_step
def drop_expired(
    state: State, first: int, stop: int, bulk_cycle: int, newest_cycle: int, realtime_weight: float
) -> None:
    """End a slot: drop the bits whose time is up, and charge the slot with all new drops.

    `bulk_cycle` is the cycle whose bulk bits expire now, or `NONE`.
    """
    for env in range(first, stop):
        for sink in range(state.backlog_mbit.shape[1]):
            if state.oldest_cycle[env, sink] == bulk_cycle:
                _expire_bulk(state, env, sink, newest_cycle)
            missed_mbit = count_down(state, env, sink) if state.realtime_mbit.shape[-1] else 0.0
            if missed_mbit > 0:
                _drop(state, env, sink, missed_mbit, REALTIME)
                settle_backlog(state, env, sink, newest_cycle)
        _close_slot(state, env, realtime_weight)


@kernel_inline
def _expire_bulk(state: State, env: int, sink: int, newest_cycle: int) -> None:
    """Drop what is left of a sink's oldest cohort."""
    cohorts, oldest = state.cohort_mbit[env, sink], state.oldest_cycle[env]
    expired_mbit = cohorts[oldest[sink] % len(cohorts)]
    oldest[sink] += 1
    while oldest[sink] <= newest_cycle and cohorts[oldest[sink] % len(cohorts)] <= ROUNDING_MBIT:
        oldest[sink] += 1
    mbit = state.backlog_mbit[env, sink] - realtime_backlog_mbit(state, env, sink)
    if oldest[sink] <= newest_cycle:  # the last cohort takes all, so that no rounding stays behind
        mbit = min(expired_mbit, mbit)
    _drop(state, env, sink, mbit, BULK)
    settle_backlog(state, env, sink, newest_cycle)


@kernel_inline
def _close_slot(state: State, env: int, realtime_weight: float) -> None:
    """Note the drops and the loss of the slot that has just ended, and what it has left in each cell."""
    drops, loss = state.slot_drops_mbit[env], 0.0
    copy_into(drops, state.new_drops_mbit[env])
    for cell in range(len(drops)):
        state.new_drops_mbit[env, cell, BULK] = state.new_drops_mbit[env, cell, REALTIME] = 0.0
        loss += drops[cell, BULK] + realtime_weight * drops[cell, REALTIME]
        left = 0.0
        for sink in range(state.first_sink[env, cell], state.first_sink[env, cell + 1]):
            left += state.backlog_mbit[env, sink]
        state.left_mbit[env, cell] = left
    state.slot_loss_mbit[env] = loss


@kernel_inline
def take_oldest(
    state: State, env: int, cell: int, sink: int, mbit: float, slot: int, cycle_slots: int, bin_slots: int
) -> None:
    """Take the bulk `mbit` that `slot` delivers from a sink's oldest cohorts, and record how long they waited."""
    cohorts, cycle = state.cohort_mbit[env, sink], state.oldest_cycle[env, sink]
    place, waited_slots = cycle % len(cohorts), slot - cycle * cycle_slots
    while waited_slots >= 0:
        if cohorts[place] > ROUNDING_MBIT:
            taken = min(mbit, cohorts[place])
            state.delay_bins_mbit[env, waited_slots // bin_slots] += taken
            state.waited_mbit_slots[env, cell] += taken * (waited_slots + 1)
            if has_overdue(state, env, sink):
                is_emptied = cohorts[place] - taken <= ROUNDING_MBIT
                finish_overdue(state, env, sink, np.inf if is_emptied else taken, slot, cycle_slots)
            else:
                finish_packets(state, env, cohorts[place], taken, waited_slots)
            cohorts[place] -= taken
            mbit -= taken
            if cohorts[place] > ROUNDING_MBIT:
                break
        cycle, waited_slots = cycle + 1, waited_slots - cycle_slots
        place = place + 1 if place + 1 < len(cohorts) else 0
    state.oldest_cycle[env, sink] = cycle
