"""What a phone's user notices: how long a packet takes, and whether the sweep can be heard."""

import numpy as np

from bh_gym.compute.ratios import ratio
from bh_gym.engine.measures.flows import Flows
from bh_gym.engine.state import BINS_PER_LN_SLOTS, COVERED, EXACT_PACKET_SLOTS, NONE, State
from bh_gym.engine.world import World
from bh_gym.physics.sweep import NEVER
from bh_gym.scenario import Scenario

_ROUNDING_PACKETS = 1e-3


def packet_times_ms(state: State, scenario: Scenario) -> np.ndarray:
    """The time that each bin of `State.packet_bins` stands for."""
    bins = np.arange(state.sizes["P"])
    wide_slots = EXACT_PACKET_SLOTS * np.exp((bins - EXACT_PACKET_SLOTS + 0.5) / BINS_PER_LN_SLOTS)
    return np.where(bins < EXACT_PACKET_SLOTS, bins + 1, wide_slots) * scenario.slot_ms


def packet_metrics(state: State, scenario: Scenario, flows: Flows) -> dict[str, np.ndarray]:
    """All are NaN if a buffer has cut a packet. The percentiles also need finished packets, all of `packet_bits`."""
    packets = flows.arrived_mbit * state.packets_per_mbit[:, None]
    has_one_size = (np.abs(packets - packets.round()) < _ROUNDING_PACKETS).all(axis=1) & ~state.has_cut_packet
    mean_slots = ratio(state.waited_packet_slots, flows.arrived_packets * ~state.has_cut_packet, np.nan)
    # A slow packet has a low throughput, so the percentiles count from the last bin.
    up_to, times_ms = state.packet_bins[:, ::-1].cumsum(axis=1), packet_times_ms(state, scenario)[::-1]
    n_finished = up_to[:, -1]

    def percentile_mbps(percent: int) -> np.ndarray:
        time_ms = times_ms[(100 * up_to < percent * n_finished[:, None]).sum(axis=1)]
        return np.where(has_one_size & (n_finished > 0), scenario.packet_bits / time_ms * 1e-3, np.nan)

    return {
        "packet_time_ms": mean_slots * scenario.slot_ms,
        "packet_mbps_p5": percentile_mbps(5),
        "packet_mbps_p50": percentile_mbps(50),
    }


def sweep_metrics(state: State, world: World) -> dict[str, np.ndarray]:
    """There are none without a sweep. A sink that has had no sweep yet is not covered."""
    if world.sweep_slots is None:
        return {}
    reached_share = np.mean((world.sweep_slots != NEVER) & ~world.is_hidden)
    return {
        "sweep_percent": np.full(state.sizes["B"], 100 * reached_share),
        "coverage_percent": 100 * (state.sync_record == COVERED).sum(axis=1) / (state.sink_cell != NONE).sum(axis=1),
    }
