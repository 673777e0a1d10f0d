"""Show that suite v1's references can be beaten: python benchmarks/tweaked_references.py

It scores each task's reference with one small change, whose only constant was not tuned.
"""

from typing import Any

import numpy as np

from bh_gym.agents import Agent, make_agent
from bh_gym.train.cli import main
from bh_gym.train.suite.tasks import tasks

EXTRA_DEMAND_MBIT = 2


class Tweaked(Agent):
    """The reference, shown larger demands. Under a delay, it is shown the mean of the gains so far instead."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        (task,) = (task for task in tasks().values() if task.scenario == self.scenario)
        self._reference = make_agent(task.references["cells"]["agent"], env, seed)
        self._gain_sum, self._slots = 0.0, 0

    def select(self, observation: dict[str, np.ndarray]) -> np.ndarray:
        if self.scenario.state_delay_slots:
            self._gain_sum, self._slots = self._gain_sum + observation["gain"], self._slots + 1
            return self._reference.select(observation | {"gain": self._gain_sum / self._slots})
        return self._reference.select(observation | {"demand": observation["demand"] + EXTRA_DEMAND_MBIT})


if __name__ == "__main__":
    main(["benchmark", "--agents", "tweaked_references:Tweaked", "--out", "results/tweaked", "--overwrite"])
