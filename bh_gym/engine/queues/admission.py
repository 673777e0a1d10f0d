"""A cycle's packets enter the queues. The steps for buffers and real-time bits run only if the scenario has those."""

import math

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_step
from bh_gym.compute.memory import copy_into
from bh_gym.engine.queues.drops import drop
from bh_gym.engine.queues.packets import LAST_BIT_MBIT, has_overdue, list_overdue, packets_in
from bh_gym.engine.queues.realtime import ROUNDING_MBIT, settle_backlog
from bh_gym.engine.state import BULK, REALTIME, State
from bh_gym.scenario import Scenario


class Admission:
    """The steps that queue a cycle's packets, with the constants that a scenario gives them."""

    def __init__(self, scenario: Scenario) -> None:
        self._buffer_mbit = (scenario.buffer_packets or math.inf) * scenario.packet_bits * 1e-6
        self._drops_whole_packets, self._has_classes = scenario.reward == "packets", scenario.has_classes

    def run(self, state: State, first: int, stop: int, cycle: int, mbit: np.ndarray, realtime_mbit: np.ndarray) -> None:
        """Queue the `mbit` (B, S) that arrive in this cycle, of which `realtime_mbit` are real-time."""
        if state.sizes["E"] and cycle >= state.sizes["C"]:
            _join_oldest_cohorts(state, first, stop, cycle)
        _queue(state, first, stop, cycle, mbit, realtime_mbit)
        if self._buffer_mbit < math.inf:
            _drop_overflow(state, first, stop, cycle, mbit, self._buffer_mbit, self._drops_whole_packets)
        if self._has_classes:
            _settle_classes(state, first, stop, cycle)


@kernel_step
def _join_oldest_cohorts(state: State, first: int, stop: int, cycle: int) -> None:
    """Where a queue's ring of cohorts is full, the oldest joins the next, and so makes room for this cycle's."""
    _, n_cohorts, n_sinks = state.cohort_mbit.shape
    for env in range(first, stop):
        oldest, next_oldest = state.cohort_mbit[env, cycle % n_cohorts], state.cohort_mbit[env, (cycle + 1) % n_cohorts]
        for sink in range(n_sinks):
            if state.oldest_cycle[env, sink] == cycle - n_cohorts:
                if not has_overdue(state, env, sink):
                    list_overdue(state, env, sink, cycle - n_cohorts, oldest[sink])
                list_overdue(state, env, sink, cycle - n_cohorts + 1, next_oldest[sink])
                next_oldest[sink] += oldest[sink]
                state.oldest_cycle[env, sink] += 1


@kernel_step
def _queue(state: State, first: int, stop: int, cycle: int, all_mbit: np.ndarray, realtime_mbit: np.ndarray) -> None:
    """Add all that arrives, whether or not it fits. The loops are kept simple, so that they are vectorised."""
    _, n_cohorts, n_sinks = state.cohort_mbit.shape
    for env in range(first, stop):
        copy_into(state.dropped_before_mbit[env], state.dropped_mbit[env])
        copy_into(state.arrived_before_mbit[env], state.arrived_mbit[env])
        state.realtime_arrived_before_mbit[env] = realtime_total = state.realtime_arrived_mbit[env]
        state.arrived_before_packets[env], n_packets = state.arrived_packets[env], 0
        newest, per_mbit = state.cohort_mbit[env, cycle % n_cohorts], state.packets_per_mbit[env]
        for sink in range(n_sinks):
            newest[sink] = mbit = all_mbit[env, sink]
            state.arrived_mbit[env, sink] += mbit
            state.backlog_mbit[env, sink] += mbit
        for sink in range(realtime_mbit.shape[1]):
            state.realtime_mbit[env, sink, -1] = mbit = realtime_mbit[env, sink]
            newest[sink] -= mbit
            realtime_total += mbit
            n_packets += int(packets_in(mbit, per_mbit))
        for sink in range(n_sinks):
            n_packets += int(packets_in(newest[sink], per_mbit))
            _skip_empty_cohort(state, env, sink, cycle, newest[sink])
        state.realtime_arrived_mbit[env] = realtime_total
        state.arrived_packets[env] += n_packets


@kernel_inline
def _skip_empty_cohort(state: State, env: int, sink: int, cycle: int, mbit: float) -> None:
    """If this cycle brings nothing to an empty queue, its oldest cohort is the next to arrive."""
    state.oldest_cycle[env, sink] += (state.oldest_cycle[env, sink] == cycle) & (mbit <= ROUNDING_MBIT)


@kernel_step
def _drop_overflow(
    state: State, first: int, stop: int, cycle: int, all_mbit: np.ndarray, buffer_mbit: float, whole_packets: bool
) -> None:
    """Drop the new bits that pass the buffer, the bulk ones first. Unless `whole_packets`, a packet may be cut."""
    _, n_cohorts, n_sinks = state.cohort_mbit.shape
    for env in range(first, stop):
        newest, per_mbit = state.cohort_mbit[env, cycle % n_cohorts], state.packets_per_mbit[env]
        for sink in range(n_sinks):
            overflow = min(state.backlog_mbit[env, sink] - buffer_mbit, all_mbit[env, sink])
            if overflow > 0:
                of_packets = min(packets_in(overflow, per_mbit) / per_mbit, all_mbit[env, sink])
                overflow = of_packets if whole_packets else overflow
                state.has_cut_packet[env] |= of_packets - overflow > LAST_BIT_MBIT
                bulk = min(overflow, newest[sink])
                drop(state, env, sink, bulk, BULK)
                newest[sink] -= bulk
                _skip_empty_cohort(state, env, sink, cycle, newest[sink])
                if state.realtime_mbit.shape[-1]:
                    drop(state, env, sink, overflow - bulk if overflow - bulk > ROUNDING_MBIT else 0.0, REALTIME)
                    state.realtime_mbit[env, sink, -1] -= overflow - bulk


@kernel_step
def _settle_classes(state: State, first: int, stop: int, cycle: int) -> None:
    """Clear away what is only rounding."""
    for env in range(first, stop):
        for sink in range(state.backlog_mbit.shape[1]):
            mbit = state.realtime_mbit[env, sink, -1]
            state.realtime_mbit[env, sink, -1] = mbit if mbit > ROUNDING_MBIT else 0.0
            settle_backlog(state, env, sink, cycle)
