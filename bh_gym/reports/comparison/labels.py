"""What the figures call fields, metrics and agents."""

import re
import textwrap
from collections.abc import Sequence

from bh_gym.reports.comparison.findings import Point
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import about

_LONGEST_LINE = 38  # of a name, so that it fits into the width of a column
_FIELDS = {
    "n_beams": "Beams",
    "n_cells": "Cells",
    "n_satellites": "Satellites",
    "sinks_per_cell": "Sinks per cell",
    "max_power_w": "Satellite power",
    "max_beam_power_w": "Most power of a beam",
    "bandwidth_mhz": "Bandwidth",
    "packet_rate": "Packets per sink",
    "altitude_km": "Altitude",
    "cell_radius_km": "Cell radius",
    "rain_db": "Mean rain loss",
    "sync_period_ms": "Period of the sweep",
    "geo_avoidance_deg": "Angle kept from the geostationary arc",
    "min_elevation_deg": "Lowest elevation",
    "episode_slots": "Episode length",
}
# A rate's "Gbps" is replaced by the unit that suits it. A metric that is not listed keeps its own name.
METRIC_LABELS = {
    "sod": "SOD (Mbit²)",
    "run_sod": "SOD of the whole run (Mbit²)",
    "sod_ratio": "SOD / JBSPO's",
    "bound_ratio": "SOD / lower bound",
    "throughput_gbps": "Throughput (Gbps)",
    "throughput_ratio": "Throughput / JBSPO's",
    "offered_gbps": "Offered traffic (Gbps)",
    "unmet_gbps": "Unmet capacity (Gbps)",
    "unused_gbps": "Unused capacity (Gbps)",
    "satisfied_percent": "Satisfied cells (%)",
    "energy_nj_per_bit": "Energy (nJ/bit)",
    "peak_beam_power_w": "Peak power of a beam (W)",
    "jain": "Jain index of the cells",
    "sink_jain": "Jain index of the sinks",
    "worst_sink_satisfaction": "Worst sink's satisfaction",
    "delay_ms": "Mean delay (ms)",
    "delay_p95_ms": "95th percentile of delay (ms)",
    "realtime_delay_ms": "Real-time delay (ms)",
    "queue_growth_percent": "Growth of the queues (%)",
    "dropped_packets": "Dropped packets",
    "dropped_percent": "Dropped bits (%)",
    "loss_percent": "Loss (%)",
    "loss_ratio": "Loss / JBSPO's",
    "realtime_loss_percent": "Real-time loss (%)",
    "bulk_loss_percent": "Bulk loss (%)",
    "switches_per_slot": "Switches per slot",
    "switch_loss_percent": "Capacity lost to switching (%)",
    "lock_losses": "Lock losses",
    "longest_gap_ms": "Longest dark time (ms)",
    "handovers_per_slot": "Handovers per slot",
    "load_balance": "Jain index of the satellites",
    "packet_time_ms": "Mean time of a packet (ms)",
    "packet_time_ratio": "Packet time / reference's",
    "packet_mbps_p5": "5th percentile of a packet (Mbps)",
    "packet_mbps_p50": "Median of a packet (Mbps)",
    "sweep_percent": "Swept cells (%)",
    "coverage_percent": "Covered sinks (%)",
    "outage_percent": "Outage (%)",
    "peak_flux_dbw_m2_mhz": "Peak flux density (dBW/m²/MHz)",
    "return": "Return",
    "decision_us": "Decision time (µs)",
}


def field_label(field: str) -> str:
    """A field's name in words with its unit, such as "Lifetime (ms)" for `lifetime_ms`."""
    unit = about(Scenario.__dataclass_fields__[field]).unit
    without_unit = re.sub(f"_({re.escape(unit.lower())}|deg|per_m2|percent)$", "", field)
    name = _FIELDS.get(field) or without_unit.replace("_", " ").capitalize()
    return f"{name} ({unit})" if unit else name


def agent_labels(points: Sequence[Point], agents: Sequence[str]) -> dict[str, str]:
    """Each agent's name in short lines. If their power rules differ, it also gives the rule."""
    rules = {
        agent: " or ".join(dict.fromkeys(rule for point in points if (rule := point.summaries[agent].get("power"))))
        for agent in agents
    }
    differ = len({*rules.values()} - {""}) > 1
    spelt = {agent: "own" if rule == "agent" else rule for agent, rule in rules.items()}
    return {
        agent: textwrap.fill(f"{agent} ({rule} power)" if differ and rule else agent, _LONGEST_LINE)
        for agent, rule in spelt.items()
    }
