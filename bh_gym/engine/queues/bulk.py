"""Bulk bits leave a queue, the oldest first."""

from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import Switch, kernel_inline
from bh_gym.engine.queues.packets import finish_overdue, finish_packets, has_overdue
from bh_gym.engine.queues.realtime import ROUNDING_MBIT
from bh_gym.engine.state import State


class Moment(NamedTuple):
    """The present slot, and what a delivery needs to record how long bits have waited."""

    slot: int
    cycle: int
    cohort_row: int  # the row of `State.cohort_mbit` that holds this cycle
    cycle_slots: int
    bin_slots: int  # of `State.delay_bins_mbit`


@kernel_inline
def cohort_row(cycle: int, now: Moment) -> int:
    """The row of `State.cohort_mbit` that holds this cycle. It may count from the end, which spares a division."""
    return now.cohort_row - (now.cycle - cycle)


@kernel_inline
def take_oldest(state: State, env: int, cell: int, sink: int, mbit: float, now: Moment, extras: Switch) -> None:
    """Take the bulk `mbit` that this slot delivers from a sink's oldest cohorts, and record how long they waited."""
    cycle = state.oldest_cycle[env, sink]
    while cycle <= now.cycle:
        row, waited_slots = cohort_row(cycle, now), now.slot - cycle * now.cycle_slots
        queued = state.cohort_mbit[env, row, sink]
        if queued > ROUNDING_MBIT:
            taken = min(mbit, queued)
            state.cohort_mbit[env, row, sink] = left = queued - taken
            state.delay_bins_mbit[env, np.uint32(waited_slots) // np.uint32(now.bin_slots)] += taken
            state.waited_mbit_slots[env, cell] += taken * (waited_slots + 1)
            if extras is not None and has_overdue(state, env, sink):
                gone_mbit = taken if left > ROUNDING_MBIT else np.inf
                finish_overdue(state, env, sink, gone_mbit, now.slot, now.cycle_slots)
            else:
                finish_packets(state, env, queued, taken, waited_slots)
            mbit -= taken
            if left > ROUNDING_MBIT:
                break
        cycle += 1
    state.oldest_cycle[env, sink] = cycle
