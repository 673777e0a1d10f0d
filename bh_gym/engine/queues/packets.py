"""How long each packet takes, from its arrival to the end of the slot that delivers its last bit.

The queues hold amounts and no packets. So a part of a queue has as many unfinished packets as its amount needs, rounded
up, and a delivery finishes as many as it takes off that number.

A queue keeps only so many cohorts, and joins the oldest ones. Those are then also listed as its *overdue* cohorts, so
that their packets keep their times.
"""

import math

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_noalloc
from bh_gym.engine.state import BINS_PER_LN_SLOTS, EXACT_PACKET_SLOTS, State

LAST_BIT_MBIT = 1e-9  # a packet with less than this left is finished


@kernel_inline
def packets_in(mbit: float, packets_per_mbit: float) -> float:
    """How many unfinished packets an amount holds."""
    return max(np.ceil((mbit - LAST_BIT_MBIT) * packets_per_mbit), 0.0)


@kernel_inline
def finish_packets(state: State, env: int, queued_mbit: float, taken_mbit: float, waited_slots: int) -> None:
    """Count the packets that end within `taken_mbit` of a part of a queue that had waited for `waited_slots`."""
    per_mbit = state.packets_per_mbit[env]
    count = packets_in(queued_mbit, per_mbit) - packets_in(queued_mbit - taken_mbit, per_mbit)
    if waited_slots >= EXACT_PACKET_SLOTS:
        waited_slots = EXACT_PACKET_SLOTS + int(BINS_PER_LN_SLOTS * math.log((waited_slots + 1) / EXACT_PACKET_SLOTS))
    state.packet_bins[env, waited_slots] += count
    state.finished_packets[env] += count


@kernel_inline
def charge_packets(state: State, env: int) -> None:
    """Call this before a slot's delivery, since a packet also waits through the slot that finishes it."""
    state.waiting_packets[env] = state.arrived_packets[env] - state.finished_packets[env]
    state.waited_packet_slots[env] += state.waiting_packets[env]


@kernel_inline
def has_overdue(state: State, env: int, sink: int) -> bool:
    """Whether the sink's oldest cohort is one that several have joined."""
    return state.overdue_mbit.shape[-1] > 0 and state.first_overdue[env, sink] < state.stop_overdue[env, sink]


@kernel_noalloc
def list_overdue(state: State, env: int, sink: int, cycle: int, mbit: float) -> None:
    """Add a cohort to the end of the sink's list."""
    if mbit > LAST_BIT_MBIT:
        if state.stop_overdue[env, sink] == state.overdue_mbit.shape[-1]:
            _make_room(state, env, sink)
        place = state.stop_overdue[env, sink]
        state.overdue_cycle[env, sink, place], state.overdue_mbit[env, sink, place] = cycle, mbit
        state.stop_overdue[env, sink] += 1


@kernel_noalloc
def _make_room(state: State, env: int, sink: int) -> None:
    """Move the list to the start of its row. If it fills more than half, join the cohorts that arrived close together.

    This keeps the memory flat. It can shift a packet's time by about 1 % of the longest wait, but never the mean.
    """
    cycles, amounts = state.overdue_cycle[env, sink], state.overdue_mbit[env, sink]
    first, half, size = state.first_overdue[env, sink], len(cycles) // 2, 0
    span_cycles = (cycles[-1] - cycles[first]) / half if first < half else 0.0
    joined_until, per_mbit = -math.inf, state.packets_per_mbit[env]
    for place in range(first, len(cycles)):
        cycle, mbit = cycles[place], amounts[place]
        if cycle >= joined_until:
            cycles[size], amounts[size], joined_until = cycle, mbit, cycle + span_cycles
            size += 1
            continue
        n_apart = packets_in(amounts[size - 1], per_mbit) + packets_in(mbit, per_mbit)
        amounts[size - 1] += mbit
        cycles[size - 1] += (cycle - cycles[size - 1]) * mbit / amounts[size - 1]
        # A trace's short packets may now fill fewer whole ones. Those that vanish must not wait for ever.
        state.finished_packets[env] += n_apart - packets_in(amounts[size - 1], per_mbit)
    state.first_overdue[env, sink], state.stop_overdue[env, sink] = 0, size


@kernel_noalloc
def finish_overdue(state: State, env: int, sink: int, mbit: float, slot: int, cycle_slots: int) -> None:
    """Count the packets that end within the next `mbit` of the sink's overdue cohorts. Infinity empties the list."""
    cycles, amounts = state.overdue_cycle[env, sink], state.overdue_mbit[env, sink]
    while has_overdue(state, env, sink):
        place = state.first_overdue[env, sink]
        taken = min(mbit, amounts[place])
        finish_packets(state, env, amounts[place], taken, slot - round(cycles[place] * cycle_slots))
        amounts[place] -= taken
        mbit -= taken
        if amounts[place] > 0:
            break
        state.first_overdue[env, sink] += 1
