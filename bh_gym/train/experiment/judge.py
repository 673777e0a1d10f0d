"""The true score of a learner in one scenario, and the rules that it is set against."""

from typing import Any

from bh_gym.scenario import Scenario
from bh_gym.scoring.episodes.evaluation import evaluate
from bh_gym.scoring.episodes.views import Wrappers


class Judge:
    """Scores by the loss if that is the scenario's reward, and otherwise by the SOD. Lower is better in both."""

    def __init__(self, scenario: Scenario, wrappers: Wrappers | None) -> None:
        self._scenario, self._wrappers = scenario, wrappers
        if scenario.reward == "loss":
            self.metric, self.label, self.reference = "loss_percent", "Loss (%)", "deadline-game"
        else:
            self.metric, self.label = "sod", "SOD (Mbit²)"
            self.reference = "jbspo-aware" if scenario.has_operator_rules and not scenario.is_fleet else "jbspo"

    def scores(self, agent: Any, seeds: range) -> list[float]:
        """The metric of each episode, for a model or for the name of a built-in agent."""
        wrappers = None if isinstance(agent, str) else self._wrappers
        return [evaluate(agent, self._scenario, seed, wrappers=wrappers)[self.metric] for seed in seeds]
