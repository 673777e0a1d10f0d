"""What a cell shows of its sinks' queues: its demand, the sink that a beam would serve, and that sink's gains."""

import numpy as np

from bh_gym.compute.jit import Switch, kernel_inline, kernel_step
from bh_gym.compute.memory import copy_into, prefetch
from bh_gym.engine.queues.realtime import realtime_waited_slots
from bh_gym.engine.state import NONE, State


def extras_of(state: State) -> Switch:
    """The kernels' argument `extras`: True if the queues can hold real-time bits or overdue cohorts, or else None.

    With True, a kernel must still check which of the two there are.
    """
    return bool(state.sizes["R"] or state.sizes["E"]) or None


@kernel_inline
def refresh_cell(state: State, env: int, cell: int, extras: Switch) -> None:
    """Sum a cell's queues (C4 of eq. 8) and pick its served sink: the first with the largest backlog.

    If the cell has real-time bits, only the sinks with the oldest of them are considered.
    """
    first, stop = state.first_sink[env, cell], state.first_sink[env, cell + 1]
    served, largest, total = NONE, -1.0, 0.0
    for sink in range(first, stop):
        backlog = state.backlog_mbit[env, np.uint64(sink)]
        total += backlog
        served = sink if backlog > largest else served
        largest = max(largest, backlog)
    if extras is not None and state.realtime_mbit.shape[-1] and stop - first > 1:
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
def prefetch_served_gain(state: State, env: int, cell: int) -> None:
    """Start to load what `copy_served_gain` will read. It is rarely in the cache, so call this well ahead."""
    sink = state.served_sink[env, cell]
    if sink != state.copied_sink[env, cell]:
        prefetch(state.sink_gain, (env, sink))
        if not has_all_gains(state):
            prefetch(state.sink_neighbour_gain, (env, sink))


@kernel_inline
def copy_served_gain(state: State, env: int, cell: int) -> None:
    """Bring the gains that a cell shows up to date, after `refresh_cell`."""
    sink = state.served_sink[env, cell]
    if sink == state.copied_sink[env, cell]:
        return
    state.copied_sink[env, cell] = sink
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
def refresh_cells(state: State, first: int, stop: int, extras: Switch) -> None:
    """Bring every cell up to date after arrivals, drops or new gains."""
    _, n_cells = state.demand_mbit.shape
    for env in range(first, stop):
        for cell in range(n_cells):
            refresh_cell(state, env, cell, extras)
            prefetch_served_gain(state, env, cell)
            if extras is not None:
                shown, queued = (
                    state.served_realtime_mbit[env, cell],
                    state.realtime_mbit[env, state.served_sink[env, cell]],
                )
                for slack in range(len(shown)):
                    shown[slack] = queued[slack]
        for cell in range(n_cells):
            copy_served_gain(state, env, cell)
