"""How the delay, the throughput and the SINR are spread in an episode."""

import numpy as np

from bh_gym.compute.ratios import ratio
from bh_gym.engine.measures.flows import counted_flows, per_cell
from bh_gym.engine.simulator import Simulator
from bh_gym.engine.state import LOWEST_SINR_DB, NONE, SINR_BIN_DB, delay_bin_slots


def episode_distributions(simulator: Simulator) -> dict[str, np.ndarray]:
    """New arrays for the slots that the metrics cover, with a row per env. docs/env.md defines each."""
    scenario, state = simulator.scenario, simulator.begun_state("distributions")
    n_envs, delivered_mbit = state.sizes["B"], counted_flows(state, scenario).delivered_mbit
    delay_slots = (np.arange(state.sizes["H"]) + 1) * delay_bin_slots(simulator.world)
    sinr_db = LOWEST_SINR_DB + (np.arange(state.sizes["I"]) + 0.5) * SINR_BIN_DB
    sink_mbps = delivered_mbit / (state.counted_slots * scenario.slot_ms) * 1e3
    return {
        "delay_ms": np.tile(delay_slots * scenario.slot_ms, (n_envs, 1)),
        "delivered_bits": state.delay_bins_mbit * 1e6,
        "sink_throughput_mbps": np.where(state.sink_cell == NONE, np.nan, sink_mbps),
        "cell_delay_ms": ratio(state.waited_mbit_slots, per_cell(state, delivered_mbit), np.nan) * scenario.slot_ms,
        "sinr_db": np.tile(sinr_db, (n_envs, 1)),
        "beam_slots": state.sinr_bins.copy(),
    }
