"""A learner's true score on seeds that training never uses."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.references import cost_is_loss
from bh_gym.errors import warn
from bh_gym.scenario import Scenario
from bh_gym.scoring.episodes.evaluation import evaluate
from bh_gym.scoring.episodes.views import Wrappers

FIRST_SEED = 900


class Batched(NamedTuple):
    """An agent that can play all the seeds at once, which is much faster than one episode after another."""

    envs: Callable[[Scenario, int], Any]  # gives a batch of so many envs
    player: Callable[[Any], Callable[[Any], np.ndarray]]  # for these envs, a function from observations to actions


class Validator:
    """Scores by the loss if that is the reward of every scenario, and otherwise by the SOD. Lower is better in both.

    With `own_costs`, each scenario is scored by its own cost instead, as on the benchmark.

    An agent is a `Batched`, or anything that `evaluate` takes. Only a model gets the `wrappers`.
    """

    def __init__(
        self, scenarios: Sequence[Scenario], wrappers: Wrappers | None = None, own_costs: bool = False
    ) -> None:
        self._wrappers, self._own_costs = wrappers, own_costs
        is_loss = [cost_is_loss(scenario) if own_costs else scenario.reward == "loss" for scenario in scenarios]
        is_mixed = any(is_loss) and not all(is_loss)
        if is_mixed and not own_costs:
            warn("Only some of these scenarios have the loss as their reward, so all are validated by the SOD.")
        self.metric, self.metric_name, self.label = (
            ("loss_percent", "loss", "Loss (%)") if all(is_loss) else ("sod", "SOD", "SOD (Mbit²)")
        )
        if is_mixed and own_costs:
            self.metric_name = "cost"

    def is_by_loss(self, scenario: Scenario) -> bool:
        """Whether this scenario is scored by the loss."""
        return cost_is_loss(scenario) if self._own_costs else self.metric_name == "loss"

    def episodes(self, agent: Any, scenario: Scenario, seeds: range) -> list[dict[str, Any]]:
        """The metrics of each episode of an agent that is not `Batched`."""
        wrappers = None if isinstance(agent, str) else self._wrappers
        return [evaluate(agent, scenario, seed, wrappers=wrappers) for seed in seeds]

    def score(self, agent: Any, scenario: Scenario, n_seeds: int) -> float:
        """The mean of the metric over so many of the validation seeds."""
        metric = "loss_percent" if self.is_by_loss(scenario) else "sod"
        if not isinstance(agent, Batched):
            episodes = self.episodes(agent, scenario, range(FIRST_SEED, FIRST_SEED + n_seeds))
            return float(np.mean([each[metric] for each in episodes]))
        envs = agent.envs(scenario, n_seeds)
        play, (observation, _) = agent.player(envs), envs.reset(seed=FIRST_SEED)
        for _ in range(scenario.episode_slots):
            observation, *_ = envs.step(play(observation))
        return float(envs.metrics()[metric].mean())
