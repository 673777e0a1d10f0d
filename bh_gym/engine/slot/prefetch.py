"""Hints that load the next envs' data early, since a large batch outgrows the cache. They never change a result."""

import numpy as np

from bh_gym.compute.jit import kernel_inline
from bh_gym.compute.memory import prefetch
from bh_gym.engine.state import State


@kernel_inline
def prefetch_for_aiming(state: State, env: int, stop: int, actions: np.ndarray) -> None:
    """Load what `aim_beams` will read for the next envs, whose actions name cells."""
    if env + 2 < stop:
        prefetch(state.served_sink, (env + 2,))
        prefetch(state.demand_mbit, (env + 2,))
    if env + 1 == stop:
        return
    _, n_beams = state.beam_cell.shape
    for beam in range(n_beams):
        cell = actions[env + 1, beam]
        prefetch(state.served_gain, (env + 1, 0, cell))
        prefetch(state.backlog_mbit, (env + 1, state.served_sink[env + 1, cell]))


@kernel_inline
def prefetch_for_delivery(state: State, env: int, stop: int, slot: int, cycle_slots: int) -> None:
    """Load what `deliver` will touch in this env and the next."""
    for k in range(state.n_serving[env]):
        waited_slots = slot - cycle_slots * state.oldest_cycle[env, state.beam_sink[env, k]]
        prefetch(state.delay_bins_mbit, (env, waited_slots))
        prefetch(state.packet_bins, (env, waited_slots))
    if env + 1 == stop:
        return
    newest = slot // cycle_slots % state.cohort_mbit.shape[-1]
    for k in range(state.n_serving[env + 1]):
        cell, sink = state.beam_cell[env + 1, k], state.beam_sink[env + 1, k]
        prefetch(state.oldest_cycle, (env + 1, sink))
        prefetch(state.delivered_mbit, (env + 1, sink))
        prefetch(state.backlog_mbit, (env + 1, sink))
        prefetch(state.cohort_mbit, (env + 1, sink, 0))
        prefetch(state.cohort_mbit, (env + 1, sink, newest))
        prefetch(state.first_sink, (env + 1, cell))
        prefetch(state.dropped_mbit, (env + 1, cell))
        prefetch(state.waited_mbit_slots, (env + 1, cell))
