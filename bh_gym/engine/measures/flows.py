"""The bits that have arrived, left and been dropped, and the stretch of the episode over which they are counted."""

from typing import NamedTuple

import numpy as np

from bh_gym.engine.state import State
from bh_gym.scenario import Scenario


class Flows(NamedTuple):
    """Amounts in Mbit, with a row for each env."""

    arrived_mbit: np.ndarray  # (B, S)
    delivered_mbit: np.ndarray  # (B, S)
    dropped_mbit: np.ndarray  # (B, N)
    realtime_arrived_mbit: np.ndarray  # (B,)
    arrived_packets: np.ndarray  # (B,) a count

    def since(self, earlier: "Flows | None") -> "Flows":
        """What has been added after `earlier`."""
        return self if earlier is None else Flows(*map(np.subtract, self, earlier))


def flows_so_far(state: State, scenario: Scenario) -> Flows:
    """A copy of the amounts in the slots that have run since the reset."""
    # A cycle's packets are queued ahead of its first slot, so that the agent sees them. They count once it has run.
    if state.slot > state.cycle * scenario.cycle_slots:
        arrived, dropped, realtime = state.arrived_mbit, state.dropped_mbit, state.realtime_arrived_mbit
        packets = state.arrived_packets
    else:
        arrived, dropped = state.arrived_before_mbit, state.dropped_before_mbit
        realtime, packets = state.realtime_arrived_before_mbit, state.arrived_before_packets
    return Flows(arrived.copy(), state.delivered_mbit.copy(), dropped.copy(), realtime.copy(), packets.copy())


def counted_flows(state: State, scenario: Scenario) -> Flows:
    """The amounts in the slots that have run since the warm-up."""
    return flows_so_far(state, scenario).since(state.warmup_flows)


def second_half_slot(scenario: Scenario) -> int:
    """Where the second half of the counted slots begins.

    Queues rise and fall within each cycle, so that half is cut to whole cycles. It may then be empty.
    """
    n_cycles = (scenario.episode_slots - scenario.warmup_slots) // 2 // scenario.cycle_slots
    return scenario.episode_slots - n_cycles * scenario.cycle_slots


def mark_flows(state: State, scenario: Scenario) -> None:
    """Call this after each slot of the warm-up, to start counting anew, and when the second half begins."""
    state.first_half_flows = flows_so_far(state, scenario)
    if state.slot <= scenario.warmup_slots:
        state.warmup_flows, state.first_counted_slot = state.first_half_flows, state.slot
        state.clear_totals()


def per_cell(state: State, per_sink: np.ndarray) -> np.ndarray:
    """The sums (B, N) over each cell's sinks."""
    n_envs, n_cells = state.demand_mbit.shape
    places = (state.sink_cell.clip(0) + n_cells * np.arange(n_envs)[:, None]).ravel()  # padding adds 0 to cell 0
    return np.bincount(places, per_sink.ravel(), n_envs * n_cells).reshape(n_envs, n_cells)
