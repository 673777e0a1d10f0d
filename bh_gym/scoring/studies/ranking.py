"""Putting the agents of a comparison in order, with the best first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bh_gym.agents.references import SOD, cost_of_reward
from bh_gym.engine.measures.metrics import episode_metrics
from bh_gym.engine.simulator import Simulator
from bh_gym.errors import InputError, collected_warnings, unknown_name
from bh_gym.scenario import Scenario
from bh_gym.scoring.studies.jobs import BOUND, Metrics
from bh_gym.scoring.studies.results import RATIOS

_HIGHER_IS_BETTER = {
    *("throughput_gbps", "offered_gbps", "satisfied_percent", "return"),
    *("jain", "sink_jain", "worst_sink_satisfaction", "load_balance"),
    *("packet_mbps_p5", "packet_mbps_p50", "sweep_percent", "coverage_percent"),
}
# What to set for the metrics that only some scenarios have, in words and as fields
_MORE_METRICS: dict[str, dict[str, Any]] = {
    "realtime_share, or reward to loss": {"reward": "loss"},
    "sync_period_ms": {"sync_period_ms": 1},
    "measure_flux=true": {"measure_flux": True},
}


def ranking_metric(asked: str | None, scenarios: Sequence[Scenario]) -> str | None:
    """The metric by which to rank, or None if the agents keep the order in which they were given."""
    if asked is None:
        cost, *others = set(map(cost_of_reward, scenarios))
        return None if others or cost is SOD else cost.metric
    return checked_metric(asked, scenarios, "rank by")


def checked_metric(asked: str, scenarios: Sequence[Scenario], purpose: str) -> str:
    """Refuse a metric that is not one number in all these scenarios. Of a ratio, it returns the metric behind it."""
    metric = RATIOS[asked].metric if asked in RATIOS else asked
    for kind in dict.fromkeys(tuple(_kind_of(scenario).items()) for scenario in scenarios):
        is_one_number = _is_one_number(dict(kind))
        if metric not in is_one_number:
            for fix, fields in _MORE_METRICS.items():
                if metric in _is_one_number(fields):
                    raise InputError(f"This scenario has no {metric} to {purpose}. Set {fix}.")
            raise unknown_name(f"metric to {purpose}:", asked, [name for name in is_one_number if is_one_number[name]])
        if not is_one_number[metric]:
            raise InputError(
                f"Agents can only be compared by one number, and {metric} is a list. Try jain, for example."
            )
    return metric


def ranked(summaries: Mapping[str, Metrics], metric: str) -> dict[str, Metrics]:
    """The same summaries, with the best first. The bound, and the agents that have no value, come last."""
    sign = -1 if metric in _HIGHER_IS_BETTER else 1

    def place(agent: str) -> float:
        value = summaries[agent].get(metric)
        return np.inf if agent == BOUND or value is None else sign * value

    return {agent: summaries[agent] for agent in sorted(summaries, key=place)}


def _kind_of(scenario: Scenario) -> dict[str, Any]:
    """Fields that give another scenario the same metrics."""
    return {
        "n_satellites": min(scenario.n_satellites, 2),
        "replace_satellites": scenario.replace_satellites,
        "measure_flux": scenario._measures_flux,
        "reward": "loss" if scenario.measures_loss else "sod",
        "sync_period_ms": 1 if scenario.sync_slots else None,
    }


def _is_one_number(kind: dict[str, Any]) -> dict[str, bool]:
    """For each metric, whether it is one number. They come from a small env of this kind, so no list can go stale."""
    with collected_warnings():
        simulator = Simulator(Scenario(n_cells=1, n_beams=1, episode_slots=1, **kind), "constellation", 1, "equal", 1)
        simulator.reset([np.random.default_rng(0)])
    of_scoring = dict.fromkeys(("decision_us", "queue_growth_percent"), True)
    return {name: rows.ndim == 1 for name, rows in episode_metrics(simulator).items()} | of_scoring
