"""What is read from an env when its episode has ended."""

from typing import Any, NamedTuple

import gymnasium

from bh_gym.engine.measures.metrics import queue_growth_percent
from bh_gym.engine.measures.passes import Timeline, episode_timeline
from bh_gym.scoring.episodes.histograms import Histograms, histograms_of


class Ending(NamedTuple):
    """It outlasts a reset of the env."""

    metrics: dict[str, Any]
    histograms: Histograms
    timeline: Timeline | None


def ending_of(env: gymnasium.Env) -> Ending:
    """Read it right after the episode's last step."""
    simulator = env.get_wrapper_attr("_simulator")
    metrics = env.get_wrapper_attr("metrics")() | {"queue_growth_percent": queue_growth_percent(simulator).item()}
    histograms = histograms_of(env.get_wrapper_attr("distributions")())
    return Ending(metrics, histograms, episode_timeline(simulator.state, simulator.scenario))
