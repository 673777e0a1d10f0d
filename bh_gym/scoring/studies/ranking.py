"""Putting the agents of a comparison in order, with the best first."""

from collections.abc import Mapping, Sequence

import numpy as np

from bh_gym.engine.metrics import episode_metrics
from bh_gym.engine.simulator import Simulator
from bh_gym.errors import InputError, collected_warnings, unknown_name
from bh_gym.scenario import Scenario
from bh_gym.scoring.studies.jobs import BOUND, Metrics
from bh_gym.scoring.studies.results import RATIOS

_HIGHER_IS_BETTER = {"throughput_gbps", "offered_gbps", "jain", "sink_jain", "worst_sink_satisfaction", "load_balance"}


def ranking_metric(asked: str | None, scenarios: Sequence[Scenario]) -> str | None:
    """The metric by which to rank, or None if the agents keep the order in which they were given."""
    if asked is None:
        return "loss_percent" if all(scenario.reward == "loss" for scenario in scenarios) else None
    metric = RATIOS[asked].metric if asked in RATIOS else asked  # a ratio gives the same order
    for scenario in scenarios:
        is_one_number = _is_one_number(scenario)
        if metric not in is_one_number:
            if metric in _is_one_number(Scenario(realtime_share=0.5)):
                raise InputError(f"This scenario has no {metric} to rank by. Set realtime_share, or reward to loss.")
            raise unknown_name("metric to rank by:", asked, [name for name in is_one_number if is_one_number[name]])
        if not is_one_number[metric]:
            raise InputError(f"Agents can only be ranked by one number, and {metric} is a list. Try jain, for example.")
    return metric


def ranked(summaries: Mapping[str, Metrics], metric: str) -> dict[str, Metrics]:
    """The same summaries, with the best first. The bound, and the agents that have no value, come last."""
    sign = -1 if metric in _HIGHER_IS_BETTER else 1

    def place(agent: str) -> float:
        value = summaries[agent].get(metric)
        return np.inf if agent == BOUND or value is None else sign * value

    return {agent: summaries[agent] for agent in sorted(summaries, key=place)}


def _is_one_number(scenario: Scenario) -> dict[str, bool]:
    """For each metric, whether it is one number. They come from a small env of this kind, so no list can go stale."""
    with collected_warnings():
        kind = {name: getattr(scenario, name) for name in ("n_satellites", "realtime_share", "reward")}
        small = Scenario(n_cells=1, n_beams=1, episode_slots=1, **kind)
        simulator = Simulator(small, "constellation", 1, "equal", threads=1)
    simulator.reset([np.random.default_rng(0)])
    return {name: rows.ndim == 1 for name, rows in episode_metrics(simulator).items()} | {"decision_us": True}
