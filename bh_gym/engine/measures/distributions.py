"""How the delay, the throughput, the SINR and the packets' times are spread in an episode."""

import numpy as np

from bh_gym.compute.ratios import ratio
from bh_gym.engine.measures.flows import counted_flows, per_cell
from bh_gym.engine.measures.phones import packet_times_ms
from bh_gym.engine.simulator import Simulator
from bh_gym.engine.state import LOWEST_SINR_DB, NONE, SINR_BIN_DB, delay_bin_slots


def episode_distributions(simulator: Simulator) -> dict[str, np.ndarray]:
    """Those of the slots that the metrics cover, with a row per env. Later slots do not change the arrays."""
    scenario, state = simulator.scenario, simulator.begun_state("distributions")
    delivered_mbit = counted_flows(state, scenario).delivered_mbit
    delay_slots = (np.arange(state.sizes["H"]) + 1) * delay_bin_slots(simulator.world)
    sinr_db = LOWEST_SINR_DB + (np.arange(state.sizes["I"]) + 0.5) * SINR_BIN_DB
    sink_mbps = delivered_mbit / (state.counted_slots * scenario.slot_ms) * 1e3
    return {
        "delay_ms": np.broadcast_to(delay_slots * scenario.slot_ms, state.delay_bins_mbit.shape),
        "delivered_bits": state.delay_bins_mbit * 1e6,
        "sink_throughput_mbps": np.where(state.sink_cell == NONE, np.nan, sink_mbps),
        "cell_delay_ms": ratio(state.waited_mbit_slots, per_cell(state, delivered_mbit), np.nan) * scenario.slot_ms,
        "sinr_db": np.broadcast_to(sinr_db, state.sinr_bins.shape),
        "beam_slots": state.sinr_bins.astype(np.int64),
        "packet_time_ms": np.broadcast_to(packet_times_ms(state, scenario), state.packet_bins.shape),
        "packets": state.packet_bins.astype(np.int64),
    }
