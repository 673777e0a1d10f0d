"""An episode's figures of merit."""

import numpy as np

from bh_gym.compute.ratios import ratio
from bh_gym.engine.measures.flows import counted_flows, flows_so_far, per_cell
from bh_gym.engine.measures.passes import pass_metrics
from bh_gym.engine.measures.phones import packet_metrics, sweep_metrics
from bh_gym.engine.rules.table import RULES
from bh_gym.engine.simulator import Simulator
from bh_gym.engine.state import State, delay_bin_slots
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import is_in_effect

SATISFIED_SHARE = 0.95  # a cell is satisfied if it got at least this share of its traffic
# A rule's metrics come last, but these keep the places that they have in the CSV files of earlier releases.
_EARLY_RULE_METRICS = "switches_per_slot", "switch_loss_percent", "lock_losses", "longest_gap_ms"


def satisfaction(delivered: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """S = R / R̂ (eq. 16); 1 where nothing was asked for."""
    return np.minimum((delivered + 1e-100) / (arrived + 1e-100), 1.0)


def jain_index(shares: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """(Σ S)² / (N Σ S²) (eq. 17) over the `counted` entries of each row; NaN if all are zero or there are none."""
    shares = shares * counted
    return ratio(shares.sum(axis=1) ** 2, counted.sum(axis=1) * np.square(shares).sum(axis=1), np.nan)


def _delay_slots(state: State, bin_slots: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the 95th percentile (B,) over delivered bits, from their arrival to the end of their slot."""
    cumulative_mbit = state.delay_bins_mbit.cumsum(axis=1)
    total_mbit = cumulative_mbit[:, -1]
    bins = (cumulative_mbit < 0.95 * total_mbit[:, None]).sum(axis=1) + 1
    mean_slots = ratio(state.waited_mbit_slots.sum(axis=1), total_mbit, np.nan)
    return mean_slots, np.where(total_mbit > 0, bins * bin_slots, np.nan)


def _loss_metrics(
    simulator: Simulator, arrived_mbit: np.ndarray, delivered_mbit: np.ndarray, realtime_arrived_mbit: np.ndarray
) -> dict[str, np.ndarray]:
    """A bit that is still queued counts as lost, or an agent could hoard bits until the episode ends."""
    scenario, state = simulator.scenario, simulator.state
    realtime_lost = _shortfall(realtime_arrived_mbit, state.realtime_delivered_mbit, arrived_mbit)
    bulk_arrived = _shortfall(arrived_mbit, realtime_arrived_mbit, arrived_mbit)
    bulk_lost = _shortfall(bulk_arrived, delivered_mbit - state.realtime_delivered_mbit, arrived_mbit)
    weight = scenario.realtime_weight
    realtime_delay_slots = ratio(state.realtime_waited_mbit_slots, state.realtime_delivered_mbit, np.nan)
    return {
        "loss_percent": _percent(weight * realtime_lost + bulk_lost, weight * realtime_arrived_mbit + bulk_arrived),
        "realtime_loss_percent": _percent(realtime_lost, realtime_arrived_mbit),
        "bulk_loss_percent": _percent(bulk_lost, bulk_arrived),
        "realtime_delay_ms": realtime_delay_slots * scenario.slot_ms,
    }


def _shortfall(whole: np.ndarray, part: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """`whole` − `part`, or exactly 0 if that is only the rounding of sums as large as `scale`."""
    return np.where(whole - part > 1e-11 * scale, whole - part, 0.0)


def _percent(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.minimum(ratio(100 * part, whole, 0.0), 100.0)


def _rule_metrics(state: State, scenario: Scenario) -> dict[str, np.ndarray]:
    measured = (rule for name, rule in RULES.items() if rule.always_reports(scenario) or is_in_effect(scenario, name))
    return {name: metric(state, scenario) for rule in measured for name, metric in rule.metrics.items()}


def episode_metrics(simulator: Simulator) -> dict[str, np.ndarray]:
    """The metrics of the slots that have run since the warm-up, with a row per env. docs/env.md defines each.

    A metric that describes the delivered bits is NaN if there are none.
    """
    scenario, state = simulator.scenario, simulator.begun_state("metrics")
    flows = counted_flows(state, scenario)
    sink_arrived, sink_delivered, dropped, realtime_arrived_mbit, _ = flows
    arrived, delivered = per_cell(state, sink_arrived), per_cell(state, sink_delivered)
    cell_satisfaction = satisfaction(delivered, arrived)
    sink_satisfaction = satisfaction(sink_delivered, sink_arrived)
    arrived_mbit, delivered_mbit, dropped_mbit = (mbit.sum(axis=1) for mbit in (arrived, delivered, dropped))
    delay_slots, delay_p95_slots = _delay_slots(state, delay_bin_slots(simulator.world))
    of_rules, slots = _rule_metrics(state, scenario), state.counted_slots
    elapsed_ms = slots * scenario.slot_ms
    metrics = {
        "sod": state.total_sod / slots,
        "run_sod": np.square(delivered - arrived).sum(axis=1),
        "throughput_gbps": delivered_mbit / elapsed_ms,
        "offered_gbps": arrived_mbit / elapsed_ms,
        "unmet_gbps": np.maximum(arrived_mbit - delivered_mbit, 0) / elapsed_ms,
        "unused_gbps": state.unused_mbit / elapsed_ms,
        "energy_nj_per_bit": ratio(state.total_power_w * scenario.slot_ms, delivered_mbit, np.nan),
        # `satisfaction` is never quite 0. Without the masks, serving nobody would look fair.
        "jain": jain_index(cell_satisfaction * (delivered > 0), arrived > 0),
        "sink_jain": jain_index(sink_satisfaction * (sink_delivered > 0), sink_arrived > 0),
        "worst_sink_satisfaction": sink_satisfaction.min(axis=1),
        "delay_ms": delay_slots * scenario.slot_ms,
        "delay_p95_ms": delay_p95_slots * scenario.slot_ms,
        "dropped_packets": dropped_mbit * 1e6 / scenario.packet_bits,
        "dropped_percent": ratio(100 * dropped_mbit, arrived_mbit, 0.0),
        **{name: of_rules[name] for name in _EARLY_RULE_METRICS},
        "cell_offered_mbps": arrived / elapsed_ms * 1e3,
        "cell_throughput_mbps": delivered / elapsed_ms * 1e3,
        "cell_satisfaction": cell_satisfaction,
    }
    if scenario.measures_loss:
        metrics |= _loss_metrics(simulator, arrived_mbit, delivered_mbit, realtime_arrived_mbit)
    if scenario.is_fleet:
        metrics["handovers_per_slot"] = of_rules["handovers_per_slot"]
        metrics["load_balance"] = jain_index(state.satellite_mbit, np.ones(state.satellite_mbit.shape, bool))
        metrics["satellite_gbps"] = state.satellite_mbit / elapsed_ms
    n_satisfied = ((cell_satisfaction >= SATISFIED_SHARE) & (arrived > 0)).sum(axis=1)
    return {
        **metrics,
        **of_rules,
        "satisfied_percent": ratio(100.0 * n_satisfied, (arrived > 0).sum(axis=1), 100.0),
        "return": np.full(state.sizes["B"], state.total_reward),
        **packet_metrics(state, scenario, flows),
        **sweep_metrics(state, simulator.world),
        **pass_metrics(state, scenario),
    }


def queue_growth_percent(simulator: Simulator) -> np.ndarray:
    """The share (B,) of the second half's arrivals by which the queues grew in it. Only a whole episode has one."""
    flows = flows_so_far(simulator.state, simulator.scenario).since(simulator.state.first_half_flows)
    arrived_mbit = flows.arrived_mbit.sum(axis=1)
    gone_mbit = flows.delivered_mbit.sum(axis=1) + flows.dropped_mbit.sum(axis=1)
    return _percent(_shortfall(arrived_mbit, gone_mbit, arrived_mbit), arrived_mbit)
