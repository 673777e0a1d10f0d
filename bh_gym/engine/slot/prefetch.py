"""Hints that load the next envs' data early, since a large batch outgrows the cache. They never change a result."""

import numpy as np

from bh_gym.compute.jit import kernel_inline
from bh_gym.compute.memory import prefetch
from bh_gym.engine.queues.bulk import Moment, cohort_row
from bh_gym.engine.state import State

_MOST_AHEAD = 12  # of a queue's cohorts; more hints would cost more time than they save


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
def prefetch_for_delivery(state: State, env: int, stop: int, now: Moment) -> None:
    """Load what `deliver` will touch in the next two envs. The second loop reads what the first loaded an env ago."""
    if env + 2 < stop:
        for k in range(state.n_serving[env + 2]):
            sink = state.beam_sink[env + 2, k]
            prefetch(state.oldest_cycle, (env + 2, sink))
            prefetch(state.delivered_mbit, (env + 2, sink))
            prefetch(state.backlog_mbit, (env + 2, sink))
    if env + 1 == stop:
        return
    (_, n_cells), (_, n_beams) = state.demand_mbit.shape, state.beam_cell.shape
    n_ahead = min(2 + n_cells // (n_beams * now.cycle_slots), _MOST_AHEAD)  # about as many arrive between two visits
    for k in range(state.n_serving[env + 1]):
        sink = state.beam_sink[env + 1, k]
        cycle = state.oldest_cycle[env + 1, sink]
        for each in range(cycle, cycle + n_ahead):
            waited_slots = now.slot - now.cycle_slots * each
            prefetch(state.cohort_mbit, (env + 1, cohort_row(each, now), sink))
            prefetch(state.delay_bins_mbit, (env + 1, waited_slots))
            prefetch(state.packet_bins, (env + 1, waited_slots))
