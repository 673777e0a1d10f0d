"""An episode's figures of merit."""

import numpy as np

from bh_gym.engine.outcome import (
    CAPACITY,
    HANDOVERS,
    LONGEST_GAP,
    RELOCKS,
    SOD_TOTAL,
    SWITCHED_AWAY,
    SWITCHES,
    UNUSED,
    WATTS,
)
from bh_gym.engine.simulator import Simulator
from bh_gym.errors import InputError


def satisfaction(delivered: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """S = R / R̂ (eq. 16); 1 where nothing was asked for."""
    return np.minimum((delivered + 1e-100) / (arrived + 1e-100), 1.0)


def _ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)


def jain_index(shares: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """(Σ S)² / (N Σ S²) (eq. 17) over the `counted` entries of each row; 1 if all are zero or there are none."""
    shares = shares * counted
    return _ratio(shares.sum(axis=1) ** 2, counted.sum(axis=1) * np.square(shares).sum(axis=1), 1.0)


def episode_metrics(simulator: Simulator) -> dict[str, np.ndarray]:
    """The metrics since the reset, with a row per env. docs/env.md defines each."""
    if not simulator.episodes:
        raise InputError("There are no metrics before the first episode. Call reset() first.")
    scenario, queues, totals = simulator.scenario, simulator.queues, simulator.outcome.per_env.T
    n_envs, n_cells = queues.demand.shape
    places = (queues.sink_cell.clip(0) + n_cells * np.arange(n_envs)[:, None]).ravel()  # padding adds 0 to cell 0
    arrived, delivered = (
        np.bincount(places, per_sink.ravel(), n_envs * n_cells).reshape(n_envs, n_cells)
        for per_sink in (simulator.arrived, queues.delivered)
    )
    cell_satisfaction, sink_satisfaction = (
        satisfaction(delivered, arrived),
        satisfaction(queues.delivered, simulator.arrived),
    )
    arrived_mbit, delivered_mbit, dropped_mbit = (mbit.sum(axis=1) for mbit in (arrived, delivered, queues.dropped))
    slots, dark_slots = max(simulator.slot, 1), simulator.dark_slots(slice(None))
    elapsed_ms, (delay_ms, delay_p95_ms) = slots * scenario.slot_ms, simulator.ages.delay_ms()
    metrics = {
        "sod": totals[SOD_TOTAL] / slots,
        "run_sod": np.square(delivered - arrived).sum(axis=1),
        "throughput_gbps": delivered_mbit / elapsed_ms,
        "offered_gbps": arrived_mbit / elapsed_ms,
        "unmet_gbps": np.maximum(arrived_mbit - delivered_mbit, 0) / elapsed_ms,
        "unused_gbps": totals[UNUSED] / elapsed_ms,
        "energy_nj_per_bit": _ratio(totals[WATTS] * scenario.slot_ms, delivered_mbit, 0.0),
        "jain": jain_index(cell_satisfaction, arrived > 0),
        "sink_jain": jain_index(sink_satisfaction, simulator.arrived > 0),
        "worst_sink_satisfaction": sink_satisfaction.min(axis=1),
        "delay_ms": delay_ms,
        "delay_p95_ms": delay_p95_ms,
        "dropped_packets": dropped_mbit * 1e6 / scenario.packet_bits,
        "dropped_percent": _ratio(100 * dropped_mbit, arrived_mbit, 0.0),
        "switches_per_slot": totals[SWITCHES] / slots,
        "switch_loss_percent": _ratio(100 * totals[SWITCHED_AWAY], totals[CAPACITY], 0.0),
        "lock_losses": totals[RELOCKS] + (dark_slots > simulator.revisit_slots).sum(axis=1),
        "longest_gap_ms": np.maximum(totals[LONGEST_GAP], dark_slots.max(axis=1)) * scenario.slot_ms,
        "cell_offered_mbps": arrived / elapsed_ms * 1e3,
        "cell_throughput_mbps": delivered / elapsed_ms * 1e3,
        "cell_satisfaction": cell_satisfaction,
    }
    if simulator.fleet:
        carried = simulator.fleet.delivered
        metrics["handovers_per_slot"] = totals[HANDOVERS] / slots
        metrics["load_balance"] = jain_index(carried, np.ones(carried.shape, bool))
        metrics["satellite_gbps"] = carried / elapsed_ms
    return metrics
