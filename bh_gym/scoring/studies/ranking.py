"""Putting the agents of a comparison in order, with the best first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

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
_COST_OF_REWARD = {"loss": "loss_percent", "packets": "packet_time_ms"}


def ranking_metric(asked: str | None, scenarios: Sequence[Scenario]) -> str | None:
    """The metric by which to rank, or None if the agents keep the order in which they were given."""
    if asked is None:
        shared = (cost for reward, cost in _COST_OF_REWARD.items() if all(s.reward == reward for s in scenarios))
        return next(shared, None)
    return checked_metric(asked, scenarios, "rank by")


def checked_metric(asked: str, scenarios: Sequence[Scenario], purpose: str) -> str:
    """Refuse a metric that is not one number in all these scenarios. Of a ratio, it returns the metric behind it."""
    metric = RATIOS[asked].metric if asked in RATIOS else asked
    for kind in dict.fromkeys(_kind_of(scenario) for scenario in scenarios):
        is_one_number = _is_one_number(*kind)
        if metric not in is_one_number:
            if metric in _is_one_number(n_satellites=1, measures_loss=True):
                raise InputError(f"This scenario has no {metric} to {purpose}. Set realtime_share, or reward to loss.")
            if metric in _is_one_number(n_satellites=1, measures_loss=False, has_sweep=True):
                raise InputError(f"This scenario has no {metric} to {purpose}. Set sync_period_ms.")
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


def _kind_of(scenario: Scenario) -> tuple[int, bool, bool]:
    return scenario.n_satellites, scenario.measures_loss, bool(scenario.sync_slots)


def _is_one_number(n_satellites: int, measures_loss: bool, has_sweep: bool = False) -> dict[str, bool]:
    """For each metric, whether it is one number. They come from a small env of this kind, so no list can go stale."""
    with collected_warnings():
        kind: dict[str, Any] = {"n_satellites": n_satellites, "reward": "loss" if measures_loss else "sod"}
        small = Scenario(n_cells=1, n_beams=1, episode_slots=1, sync_period_ms=1 if has_sweep else None, **kind)
        simulator = Simulator(small, "constellation", 1, "equal", threads=1)
    simulator.reset([np.random.default_rng(0)])
    of_scoring = dict.fromkeys(("decision_us", "queue_growth_percent"), True)
    return {name: rows.ndim == 1 for name, rows in episode_metrics(simulator).items()} | of_scoring
