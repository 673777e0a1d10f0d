"""A run's record: validation against a hand-made rule, checkpoints, and the learning curve."""

import contextlib
import csv
import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import gymnasium
import numpy as np
from stable_baselines3.common.logger import configure

from bh_gym.agents import make_agent
from bh_gym.agents.base import Agent, env_id_for
from bh_gym.agents.deadlines.rules import power_for_deadlines
from bh_gym.errors import InputError, collected_warnings, warn
from bh_gym.files import write_csv
from bh_gym.plots import learning_curves
from bh_gym.saved import runs
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.terminal.console import say
from bh_gym.train.learning.recipe import Recipe

FIRST_SEED = 900
_USUAL_SLOTS = 400  # longer episodes are validated on fewer seeds
_TUNED_FLEET_SEEDS = 2  # with several satellites, an episode of a tuned game takes many seconds


class Yardstick(NamedTuple):
    """What a run is validated by."""

    metric: str
    metric_name: str
    reference: str  # the agent whose metric is the divisor
    reference_name: str
    column: str  # of progress.csv
    most_seeds: int
    options: tuple[tuple[str, Any], ...] = ()  # of the reference

    def __str__(self) -> str:
        return f"{self.metric_name} over {self.reference_name}'s"


_SOD = Yardstick("sod", "SOD", "jbspo", "JBSPO", "sod_over_jbspo", 8)
_LOSS = Yardstick("loss_percent", "loss", "deadline-game", "deadline-game", "loss_over_deadline_game", 64)
# With the field `neighbours`, an episode is many times as large, and the games on all gains would take minutes.
_ON_NEIGHBOURS = {
    _SOD: Yardstick("sod", "SOD", "jbspo-fast", "jbspo-fast", "sod_over_jbspo_fast", 4),
    _LOSS: Yardstick(
        "loss_percent",
        "loss",
        "deadline-game",
        "fast deadline-game",
        "loss_over_fast_deadline_game",
        8,
        (("fast", True),),
    ),
}
_OF_TUNED = {
    _SOD: Yardstick("sod", "SOD", "jbspo-tuned", "jbspo-tuned", "sod_over_jbspo_tuned", 8),
    _LOSS: Yardstick("loss_percent", "loss", "deadline-tuned", "deadline-tuned", "loss_over_deadline_tuned", 64),
}


class Row(NamedTuple):
    """One validation, as a line of progress.csv."""

    steps: int
    seconds: float
    ratio: float


class Learner(Protocol):
    """A policy in training, as its record sees it."""

    @property
    def steps(self) -> int:
        """The env steps so far."""

    def player(self, envs: Any) -> Callable[[Any], np.ndarray]:
        """The policy as a function from this batch's observations to its actions."""

    def save(self, path: Path) -> None:
        """Write a checkpoint atomically."""


class Validator:
    """Scores a policy on seeds that training never uses.

    The score is the loss if that is the reward of every scenario. Otherwise it is the SOD.
    """

    def __init__(self, recipe: Recipe, scenarios: list[Scenario]) -> None:
        self.yardstick = _LOSS if all(scenario.reward == "loss" for scenario in scenarios) else _SOD
        if self.yardstick is _SOD and any(scenario.reward == "loss" for scenario in scenarios):
            warn("Only some of these scenarios have the loss as their reward, so all are validated by the SOD.")
        if is_fast := all(scenario.neighbours for scenario in scenarios):
            self.yardstick = _ON_NEIGHBOURS[self.yardstick]
        elif recipe.tuned:
            self.yardstick = _OF_TUNED[self.yardstick]
        self._envs, self._reference = [], []
        for scenario in scenarios:
            count = math.ceil(self.yardstick.most_seeds * min(_USUAL_SLOTS / scenario.episode_slots, 1))
            count = min(count, _TUNED_FLEET_SEEDS) if recipe.tuned and scenario.is_fleet else count
            power = recipe.power_on(scenario)
            self._envs.append(gymnasium.make_vec(recipe.env, count, scenario=scenario, power=power))
            power = power_for_deadlines(scenario, is_fast) if self.yardstick.metric == _LOSS.metric else power
            shown = scenario if is_fast else scenario._with_all_gains()
            envs = gymnasium.make_vec(env_id_for(scenario, Agent.env_id), count, scenario=shown, power=power)
            self._reference.append(self._total(envs, self._reference_player(envs)))

    def _reference_player(self, envs: Any) -> Callable[[Any], np.ndarray]:
        agent = make_agent(self.yardstick.reference, envs, seed=0, **dict(self.yardstick.options))
        return lambda observation: agent.predict(observation)[0]

    def ratio(self, learner: Learner) -> float:
        """The policy's metric over the reference's, averaged over the scenarios."""
        with collected_warnings():  # in a mix, a scenario may lack keys that the others show
            totals = np.array([self._total(envs, learner.player(envs)) for envs in self._envs])
        return float(np.mean((totals + 1e-12) / (np.array(self._reference) + 1e-12)))

    def _total(self, envs: Any, play: Callable[[Any], np.ndarray]) -> float:
        observation, _ = envs.reset(seed=FIRST_SEED)
        for _ in range(envs.scenario.episode_slots):
            observation, *_ = envs.step(play(observation))
        return envs.metrics()[self.yardstick.metric].sum()


class Record:
    """The validations of a run, on disk and in TensorBoard."""

    def __init__(self, learner: Learner, validator: Validator, folder: Path, is_resumed: bool) -> None:
        self._learner, self._validator, self._folder = learner, validator, folder
        self.yardstick = validator.yardstick
        rows = _read_rows(folder / runs.PROGRESS)
        self.best = min((row.ratio for row in rows), default=math.inf) if (folder / runs.BEST).exists() else math.inf
        self.rows = [row for row in rows if is_resumed and row.steps <= learner.steps]
        self._started = time.monotonic() - (self.rows[-1].seconds if self.rows else 0)
        self.logger = configure(str(folder / "tensorboard"), ["tensorboard"])

    def validate(self) -> None:
        """Score the policy and save it: as the last checkpoint, and as the best if it is."""
        learner, yardstick = self._learner, self.yardstick
        ratio = self._validator.ratio(learner)
        if ratio < self.best:
            self.best = ratio
            learner.save(self._folder / runs.BEST)
        self.rows.append(Row(learner.steps, round(time.monotonic() - self._started, 1), ratio))
        write_csv(self._folder / runs.PROGRESS, ("steps", "seconds", yardstick.column), self.rows)
        learner.save(self._folder / runs.LAST)
        curve = {"This run": ([row.steps for row in self.rows], [row.ratio for row in self.rows])}
        learning_curves(curve, self._folder / runs.CURVE, yardstick.metric_name, yardstick.reference_name)
        self.logger.record(f"validation/{yardstick.column}", ratio)
        self.logger.dump(learner.steps)
        say(f"{learner.steps:>10,} steps: validation {yardstick} {ratio:.3f}")

    def finish(self) -> None:
        """Validate the policy as it is now, unless that has been done."""
        if not self.rows or self.rows[-1].steps < self._learner.steps:
            self.validate()


@contextlib.contextmanager
def recorded(
    learner: Learner, recipe: Recipe, scenarios: list[Scenario], folder: Path, is_resumed: bool
) -> Iterator[Record]:
    """The record of the training within this block. After Ctrl-C, the policy is saved as it is."""
    runs.write_config(folder, {"recipe": dataclasses.asdict(recipe), "scenarios": [as_record(s) for s in scenarios]})
    try:
        record = Record(learner, Validator(recipe, scenarios), folder, is_resumed)
        with contextlib.closing(record.logger):
            if not record.rows:
                record.validate()
            yield record
    except KeyboardInterrupt:
        learner.save(folder / runs.LAST)
        raise KeyboardInterrupt(f"Continue with: bh-gym train --out {folder} --resume") from None


def _read_rows(path: Path) -> list[Row]:
    if not path.exists():
        return []
    try:
        lines = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))[1:]
        return [Row(int(steps), float(seconds), float(ratio)) for steps, seconds, ratio in lines]
    except ValueError:
        raise InputError(f"{path} is damaged. Restore it, or move it aside to start a new learning curve.") from None
