"""The sinks' real-time queues. Each is a row of `State.realtime_mbit`, which moves up by one place after every slot.

An entry's index is its *slack*: how many slots its bits can still wait. With one class those rows are empty, so every
loop here does nothing.
"""

import numpy as np

from bh_gym.compute.jit import kernel_inline
from bh_gym.engine.queues.packets import finish_packets
from bh_gym.engine.state import State

ROUNDING_MBIT = 1e-11  # a part of a queue with no more than this counts as empty


@kernel_inline
def realtime_backlog_mbit(state: State, env: int, sink: int) -> float:
    """The part of a sink's backlog that is real-time."""
    total = 0.0
    for slack in range(state.realtime_mbit.shape[-1]):
        total += state.realtime_mbit[env, sink, slack]
    return total


@kernel_inline
def realtime_waited_slots(state: State, env: int, sink: int) -> int:
    """How many slots a sink's oldest real-time bit has waited, or −1 if it has none."""
    queue, longest = state.realtime_mbit[env, sink], -1
    for slack in range(len(queue)):  # a loop that stops early is slower, since its end is hard to predict
        longest = max(longest, len(queue) - 1 - slack if queue[slack] > 0 else -1)
    return longest


@kernel_inline
def take_realtime(state: State, env: int, cell: int, sink: int, mbit: float, bin_slots: int) -> float:
    """Take up to `mbit` of a sink's real-time bits, oldest first, and record their delay. Returns what was taken."""
    queue, total = state.realtime_mbit[env, sink], 0.0
    for slack in range(len(queue)):
        taken, waited_slots = max(min(mbit - total, queue[slack]), 0.0), len(queue) - 1 - slack
        if taken > 0:
            finish_packets(state, env, queue[slack], taken, waited_slots)
            queue[slack] = queue[slack] - taken if queue[slack] - taken > ROUNDING_MBIT else 0.0
            state.delay_bins_mbit[env, np.uint32(waited_slots) // np.uint32(bin_slots)] += taken
            state.waited_mbit_slots[env, cell] += taken * (waited_slots + 1)
            state.realtime_waited_mbit_slots[env] += taken * (waited_slots + 1)
            total += taken
    state.realtime_delivered_mbit[env] += total
    return total


@kernel_inline
def count_down(state: State, env: int) -> None:
    """Bring all real-time bits one slot closer to their deadline. Those without slack must have been dropped.

    The rows move up as one, so each row's last entry takes the value of the next row's first, which is 0. The last row
    is padding, and stays empty.
    """
    queues = state.realtime_mbit[env]
    entries = queues.flat
    for entry in range(queues.size - 1):
        entries[entry] = entries[entry + 1]


@kernel_inline
def settle_backlog(state: State, env: int, sink: int, newest_cycle: int) -> None:
    """With two classes, take the rounding out of a backlog whose bulk part is empty, so that it can reach exactly 0."""
    if state.realtime_mbit.shape[-1] and state.oldest_cycle[env, sink] > newest_cycle:
        state.backlog_mbit[env, sink] = realtime_backlog_mbit(state, env, sink)
