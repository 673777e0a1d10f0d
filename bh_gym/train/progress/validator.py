"""A learner's true score on seeds that training never uses."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.references import LOSS, SOD, Cost, cost_is_loss, cost_of_reward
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
    """Scores by the loss or by the packets' time if that is the reward of every scenario, and otherwise by the SOD.

    With `own_costs`, each scenario is scored by its own cost instead, as on the benchmark.

    An agent is a `Batched`, or anything that `evaluate` takes. Only a model gets the `wrappers`.
    """

    def __init__(
        self, scenarios: Sequence[Scenario], wrappers: Wrappers | None = None, own_costs: bool = False
    ) -> None:
        self._wrappers, self._own_costs = wrappers, own_costs
        first, *others = costs = dict.fromkeys(map(self._own_cost, scenarios))
        if others and not own_costs:
            names = " or the ".join(cost.name for cost in costs if cost is not SOD)
            warn(f"Only some of these scenarios have the {names} as their reward, so all are validated by the SOD.")
        self._shared_cost = SOD if others else first
        self.metric, self.metric_name, self.label = self._shared_cost
        if others and own_costs:
            self.metric_name = "cost"

    def _own_cost(self, scenario: Scenario) -> Cost:
        if self._own_costs and cost_is_loss(scenario):
            return LOSS
        return cost_of_reward(scenario)

    def cost_of(self, scenario: Scenario) -> Cost:
        """What this scenario is scored by."""
        return self._own_cost(scenario) if self._own_costs else self._shared_cost

    def episodes(self, agent: Any, scenario: Scenario, seeds: range) -> list[dict[str, Any]]:
        """The metrics of each episode of an agent that is not `Batched`."""
        wrappers = None if isinstance(agent, str) else self._wrappers
        return [evaluate(agent, scenario, seed, wrappers=wrappers) for seed in seeds]

    def score(self, agent: Any, scenario: Scenario, n_seeds: int) -> float:
        """The mean of the metric over so many of the validation seeds."""
        metric = self.cost_of(scenario).metric
        if not isinstance(agent, Batched):
            episodes = self.episodes(agent, scenario, range(FIRST_SEED, FIRST_SEED + n_seeds))
            return float(np.mean([each[metric] for each in episodes]))
        envs = agent.envs(scenario, n_seeds)
        play, (observation, _) = agent.player(envs), envs.reset(seed=FIRST_SEED)
        for _ in range(scenario.episode_slots):
            observation, *_ = envs.step(play(observation))
        return float(envs.metrics()[metric].mean())
