"""An episode's figures of merit."""

from typing import Any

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


def satisfaction(delivered: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """S = R / R̂ (eq. 16); 1 where nothing was asked for."""
    return np.minimum((delivered + 1e-100) / (arrived + 1e-100), 1.0)


def jain_index(shares: np.ndarray) -> float:
    """(Σ S)² / (N Σ S²) (eq. 17); 1 if all shares are zero or there are none."""
    squares = float(np.square(shares).sum())
    return float(shares.sum()) ** 2 / (len(shares) * squares) if squares > 0 else 1.0


def episode_metrics(simulator: Simulator, env: int) -> dict[str, Any]:
    """The metrics of one env since its reset. docs/env.md defines each."""
    scenario, queues = simulator.scenario, simulator.queues
    cell = simulator.episodes[env].sinks.cell
    sink_arrived, sink_delivered = simulator.arrived[env, : len(cell)], queues.delivered[env, : len(cell)]
    arrived = np.bincount(cell, sink_arrived, scenario.n_cells)
    delivered = np.bincount(cell, sink_delivered, scenario.n_cells)
    cell_satisfaction = satisfaction(delivered, arrived)
    sink_satisfaction = satisfaction(sink_delivered, sink_arrived)[sink_arrived > 0]
    slots = max(simulator.slot, 1)
    elapsed_ms = slots * scenario.slot_ms
    (delay_ms, delay_p95_ms), dropped_mbit = simulator.ages.delay_ms(env), float(queues.dropped[env].sum())
    totals, dark_slots = simulator.outcome.per_env[:, env].tolist(), simulator.dark_slots(env)
    metrics = {
        "sod": totals[SOD_TOTAL] / slots,
        "run_sod": float(np.square(delivered - arrived).sum()),
        "throughput_gbps": float(delivered.sum()) / elapsed_ms,
        "offered_gbps": float(arrived.sum()) / elapsed_ms,
        "unmet_gbps": max(float((arrived - delivered).sum()), 0.0) / elapsed_ms,
        "unused_gbps": totals[UNUSED] / elapsed_ms,
        "energy_nj_per_bit": totals[WATTS] * scenario.slot_ms / float(delivered.sum()) if delivered.any() else 0.0,
        "jain": jain_index(cell_satisfaction[arrived > 0]),
        "sink_jain": jain_index(sink_satisfaction),
        "worst_sink_satisfaction": float(sink_satisfaction.min(initial=1.0)),
        "delay_ms": delay_ms,
        "delay_p95_ms": delay_p95_ms,
        "dropped_packets": dropped_mbit * 1e6 / scenario.packet_bits,
        "dropped_percent": 100 * dropped_mbit / float(arrived.sum()) if dropped_mbit else 0.0,
        "switches_per_slot": totals[SWITCHES] / slots,
        "switch_loss_percent": 100 * totals[SWITCHED_AWAY] / (totals[CAPACITY] or 1),
        "lock_losses": totals[RELOCKS] + int((dark_slots > simulator.revisit_slots).sum()),
        "longest_gap_ms": max(totals[LONGEST_GAP], float(dark_slots.max())) * scenario.slot_ms,
        "cell_offered_mbps": arrived / elapsed_ms * 1e3,
        "cell_throughput_mbps": delivered / elapsed_ms * 1e3,
        "cell_satisfaction": cell_satisfaction,
    }
    if simulator.fleet:
        carried = simulator.fleet.delivered[env]
        metrics["handovers_per_slot"], metrics["load_balance"] = totals[HANDOVERS] / slots, jain_index(carried)
        metrics["satellite_gbps"] = carried / elapsed_ms
    return metrics
