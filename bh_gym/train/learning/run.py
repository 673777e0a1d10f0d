"""A run of `bh-gym train`: validation against a hand-made rule, and checkpoints."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import gymnasium
import numpy as np
from stable_baselines3.common.logger import configure

from bh_gym.agents import make_agent
from bh_gym.agents.base import Agent, env_id_for
from bh_gym.agents.deadlines.rules import power_for_deadlines
from bh_gym.agents.references import LOSS, PACKET_TIME, SOD, reference_power, usual_rule
from bh_gym.errors import collected_warnings
from bh_gym.plots import learning_curves
from bh_gym.saved import runs
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.scoring.studies.jobs import file_digests
from bh_gym.terminal.console import say
from bh_gym.train.learning.recipe import Recipe
from bh_gym.train.progress.record import Record
from bh_gym.train.progress.validator import Batched, Validator

_USUAL_SLOTS = 400  # longer episodes are validated on fewer seeds
# The loss is far noisier than the SOD. With the field `neighbours`, an episode is many times as large.
_SEEDS, _SEEDS_WITH_NEIGHBOURS = {SOD: 8, LOSS: 64, PACKET_TIME: 16}, {SOD: 4, LOSS: 8, PACKET_TIME: 8}
_TUNED_FLEET_SEEDS = 2  # with several satellites, an episode of a tuned game takes many seconds


class Learner(Protocol):
    """A policy in training, as its run sees it."""

    @property
    def steps(self) -> int:
        """The env steps so far."""

    def player(self, envs: Any) -> Callable[[Any], np.ndarray]:
        """The policy as a function from this batch's observations to its actions."""

    def save(self, path: Path) -> None:
        """Write a checkpoint atomically."""


class Run:
    """Validates a learner by its score over that of `rule`, averaged over the scenarios."""

    def __init__(self, learner: Learner, recipe: Recipe, scenarios: list[Scenario], folder: Path) -> None:
        self._learner, self._recipe, self._scenarios, self._folder = learner, recipe, scenarios, folder
        is_generalist, self._has_neighbours = recipe.policy == "generalist", all(each.neighbours for each in scenarios)
        self._validator = Validator(scenarios, own_costs=is_generalist)
        metric = self._validator.metric_name
        self.rule = "reference" if is_generalist else usual_rule("train", scenarios, recipe.tuned)
        self._is_fast = self._has_neighbours and self.rule != "reference"
        self._options = {"fast": True} if self._is_fast and metric == "loss" else {}
        self._rule_name = "JBSPO" if self.rule == "jbspo" else f"fast {self.rule}" if self._options else self.rule
        self.yardstick = f"{metric} over {self._rule_name}'s"
        self._column = f"{metric} over {self._rule_name}".lower().replace(" ", "_").replace("-", "_")
        self._rule_scores = self._scores(Batched(self._envs_of_rule, self._player_of_rule))
        self._batched_learner = Batched(functools.cache(self._envs_of_learner), learner.player)
        self.record = Record(folder, self._column, self._draw)
        self.logger = configure(str(folder / "tensorboard"), ["tensorboard"])

    def _envs_of_learner(self, scenario: Scenario, n_envs: int) -> Any:
        env_id = env_id_for(scenario, self._recipe.env)
        return gymnasium.make_vec(env_id, n_envs, scenario=scenario, power=self._recipe.power_on(scenario))

    def _envs_of_rule(self, scenario: Scenario, n_envs: int) -> Any:
        needs_all_gains = not self._is_fast and self._validator.cost_of(scenario) != PACKET_TIME
        env_id, shown = env_id_for(scenario, Agent.env_id), scenario._with_all_gains() if needs_all_gains else scenario
        return gymnasium.make_vec(env_id, n_envs, scenario=shown, power=self._power_of_rule(scenario))

    def _power_of_rule(self, scenario: Scenario) -> str:
        cost = self._validator.cost_of(scenario)
        if cost == PACKET_TIME:
            return reference_power(scenario)
        return power_for_deadlines(scenario, self._is_fast) if cost == LOSS else self._recipe.power_on(scenario)

    def _player_of_rule(self, envs: Any) -> Callable[[Any], np.ndarray]:
        agent = make_agent(self.rule, envs, seed=0, **self._options)
        return lambda observation: agent.predict(observation)[0]

    def _scores(self, agent: Batched) -> np.ndarray:
        seeds, scores = _SEEDS_WITH_NEIGHBOURS if self._has_neighbours else _SEEDS, []
        is_tuned = self._recipe.tuned or self.rule == "reference"
        for scenario in self._scenarios:
            most_seeds = seeds[self._validator.cost_of(scenario)]
            n_seeds = math.ceil(most_seeds * min(_USUAL_SLOTS / scenario.episode_slots, 1))
            n_seeds = min(n_seeds, _TUNED_FLEET_SEEDS) if is_tuned and scenario.is_fleet else n_seeds
            scores.append(self._validator.score(agent, scenario, n_seeds))
        return np.array(scores) + 1e-12

    def _draw(self, path: Path, steps: Sequence[int], ratios: Sequence[float]) -> None:
        learning_curves({"This run": (steps, ratios)}, path, self._validator.metric_name, self._rule_name)

    def power_rules(self) -> tuple[str, str]:
        """The power rules of the learner and of the hand-made rule, on the main scenario."""
        return self._recipe.power_on(self._scenarios[0]), self._power_of_rule(self._scenarios[0])

    def validate(self) -> None:
        """Score the policy and save it as the last checkpoint. If it has the best score, save it as the best one too.

        Nothing happens if the policy has not been trained since it was last scored.
        """
        learner = self._learner
        if not self.record.is_behind(learner.steps):
            return
        with collected_warnings():  # in a mix, a scenario may lack keys that the others show
            ratio = float(np.mean(self._scores(self._batched_learner) / self._rule_scores))
        self.record.add(learner.steps, ratio, lambda: learner.save(self._folder / runs.BEST))
        learner.save(self._folder / runs.LAST)
        self.logger.record(f"validation/{self._column}", ratio)
        self.logger.dump(learner.steps)
        say(f"{learner.steps:>10,} steps: validation {self.yardstick} {ratio:.3f}")


@contextlib.contextmanager
def running(
    learner: Learner,
    recipe: Recipe,
    scenarios: list[Scenario],
    folder: Path,
    is_resumed: bool,
    validated: list[Scenario] | None = None,
) -> Iterator[Run]:
    """The run of the training within this block. After Ctrl-C or SIGTERM, the policy is saved as it is.

    It is validated on all the scenarios, unless `validated` lists fewer.
    """
    config = {"recipe": dataclasses.asdict(recipe), "scenarios": [as_record(scenario) for scenario in scenarios]}
    runs.write_config(folder, config | {"inputs": file_digests(scenarios)})
    try:
        run = Run(learner, recipe, validated or scenarios, folder)
        with contextlib.closing(run.logger):
            run.record.resume(learner.steps if is_resumed else None)
            if not run.record.rows:
                run.validate()
            yield run
            run.validate()
    except KeyboardInterrupt:
        learner.save(folder / runs.LAST)
        raise KeyboardInterrupt(f"Continue with: bh-gym train --out {folder} --resume") from None
