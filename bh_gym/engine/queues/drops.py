"""Bits that are dropped because their time is up, and the loss of a slot."""

from bh_gym.compute.jit import kernel_inline, kernel_step
from bh_gym.compute.memory import copy_into, prefetch
from bh_gym.engine.queues.realtime import ROUNDING_MBIT, count_down, realtime_backlog_mbit, settle_backlog
from bh_gym.engine.state import BULK, NONE, REALTIME, State


@kernel_inline
def drop(state: State, env: int, sink: int, mbit: float, traffic_class: int) -> None:
    """Dropped bits still count in the SOD, so that a drop never lowers it."""
    if mbit > 0:
        state.backlog_mbit[env, sink] -= mbit
        state.dropped_mbit[env, state.sink_cell[env, sink]] += mbit
        state.new_drops_mbit[env, state.sink_cell[env, sink], traffic_class] += mbit


@kernel_step
def drop_expired(
    state: State, first: int, stop: int, bulk_cycle: int, newest_cycle: int, realtime_weight: float
) -> None:
    """End a slot: drop the bits whose time is up, and charge the slot with all new drops.

    `bulk_cycle` is the cycle whose bulk bits expire now, or `NONE`.
    """
    _, n_cohorts, n_sinks = state.cohort_mbit.shape
    row = bulk_cycle % n_cohorts
    for env in range(first, stop):
        if bulk_cycle != NONE:  # for the next env
            prefetch(state.cohort_mbit, (env + 1, row))
            prefetch(state.cohort_mbit, (env + 1, (row + 1) % n_cohorts))
        for sink in range(n_sinks):
            if state.oldest_cycle[env, sink] == bulk_cycle:
                _expire_bulk(state, env, sink, row, newest_cycle)
            if state.realtime_mbit.shape[-1] and state.realtime_mbit[env, sink, 0] > 0:  # these have no slack left
                drop(state, env, sink, state.realtime_mbit[env, sink, 0], REALTIME)
                state.realtime_mbit[env, sink, 0] = 0.0
                settle_backlog(state, env, sink, newest_cycle)
        count_down(state, env)
        _close_slot(state, env, realtime_weight)


@kernel_inline
def _expire_bulk(state: State, env: int, sink: int, row: int, newest_cycle: int) -> None:
    """Drop what is left of a sink's oldest cohort, which is in this row."""
    cohorts, oldest = state.cohort_mbit[env, :, sink], state.oldest_cycle[env]
    expired_mbit, next_row = cohorts[row], row
    while True:
        oldest[sink] += 1
        next_row = next_row + 1 if next_row + 1 < len(cohorts) else 0
        if oldest[sink] > newest_cycle or cohorts[next_row] > ROUNDING_MBIT:
            break
    mbit = state.backlog_mbit[env, sink] - realtime_backlog_mbit(state, env, sink)
    if oldest[sink] <= newest_cycle:  # the last cohort takes all, so that no rounding stays behind
        mbit = min(expired_mbit, mbit)
    drop(state, env, sink, mbit, BULK)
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
