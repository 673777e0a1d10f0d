"""A run of `bh-gym train --policy generalist`.

In a *lesson*, the network plays new episodes of one scenario while the teacher labels them, as in DAgger. It is then
updated on the latest examples of all scenarios. A *term* has one lesson for each scenario. In the first term the
teacher plays, and all of its episodes are gathered at the start, so that every update can draw from every scenario.

After the last term, evolution strategies go on with the rewards. A teacher leaves most room where time matters. So
if the mix has such scenarios, only those are played, and only the weights that read the columns about time are changed.
"""

import math
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bh_gym.agents.base import Agent
from bh_gym.agents.generalist.columns import COLUMNS, TIME_COLUMNS, columns_in
from bh_gym.agents.generalist.layers import GeneralistLayers
from bh_gym.agents.learned.trained import GeneralistAgent
from bh_gym.agents.learned.weights_file import Weights, load_weights
from bh_gym.compute.threads import free_cores
from bh_gym.errors import InputError, collected_warnings
from bh_gym.processes import shared_map
from bh_gym.saved import runs
from bh_gym.scenario import Scenario
from bh_gym.terminal.console import progress_bar
from bh_gym.train.generalist.muon import Muon
from bh_gym.train.generalist.shard import BATCH_LINKS, BATCHES, Gather, Gradient, Shards, Subject, Trials
from bh_gym.train.learning.mirrored import PAIRS, Episode, evolve
from bh_gym.train.learning.recipe import Recipe
from bh_gym.train.learning.run import Run, running
from bh_gym.train.learning.suite_mix import MIX, N_VALIDATED
from bh_gym.train.policies.generalist_torch import new_layers
from bh_gym.train.progress.record import is_due

_SHARDS = 2
_USES = 1.5  # how often an example is learned from, in the mean
_PEAK_RATE, _WARM_UP_UPDATES = 0.012, 10
_START_STREAM, _GATHER_STREAM, _UPDATE_STREAM, _TURN_STREAM = range(6, 10)  # keep a seed's random numbers apart
_STEPS_WORTH_PROCESSES = 10_000


class GeneralistLearner:
    """A generalist in training, as a `Learner` and as an `Evolving` policy."""

    learning_rate = 1.0  # of the generations; `--learning-rate` is that of the imitation
    work: Callable[[list[Any]], list[Any]]  # `Shards`, for a list with a numbered job for each shard

    def __init__(self, recipe: Recipe, scenarios: list[Scenario], saved: Weights | None) -> None:
        taught = zip(scenarios, recipe.teachers(), strict=True)
        self._recipe = recipe
        self.subjects = [Subject(scenario, recipe.power_on(scenario), teacher) for scenario, teacher in taught]
        self._is_timed = np.array([subject.is_timed for subject in self.subjects])
        self._evolved_rows = TIME_COLUMNS if self._is_timed.any() else slice(None)
        layers = new_layers(np.random.default_rng([recipe.seed, _START_STREAM]))
        command = shlex.join(["bh-gym", "train", *recipe.arguments()])
        self.weights = (saved or Weights(layers, Agent.env_id, recipe.power, 1.0, ""))._replace(command=command)
        self._lesson_steps = [_SHARDS * each.n_envs * each.scenario.episode_slots for each in self.subjects]
        term_examples = sum(_SHARDS * each.n_envs * each.n_kept_slots for each in self.subjects)
        n_terms = 0 if recipe.warm_start == "none" else math.ceil(recipe.demonstrations / term_examples)
        self.total_lessons = n_terms * len(self.subjects)

    @property
    def _layers(self) -> GeneralistLayers:
        assert isinstance(self.weights.layers, GeneralistLayers)
        return self.weights.layers

    def _in_shards(self, jobs: Sequence[Any]) -> list[Any]:
        return self.work(list(enumerate(jobs)))

    def imitate(self, validate: Callable[[], None]) -> None:
        """Give the lessons that are left."""
        recipe, lessons = self._recipe, range(self.weights.lessons, self.total_lessons)
        mean_links = np.mean([each.n_envs * each.n_kept_slots * each.n_links for each in self.subjects])
        n_updates, optimizer = math.ceil(_USES * mean_links / (BATCHES * BATCH_LINKS)), Muon(self._layers)
        with progress_bar() as progress:
            for lesson in progress.track(lessons, description="Lessons"):
                columns = self._gathered(self._renewed_in(lesson, lessons.start), lesson)
                layers = self._layers
                for update in range(lesson * n_updates, (lesson + 1) * n_updates):
                    parts = self._in_shards([Gradient(layers, [recipe.seed, _UPDATE_STREAM, update])] * _SHARDS)
                    rate = (recipe.learning_rate or _PEAK_RATE) * (1 - update / (self.total_lessons * n_updates))
                    rate *= min((update + 1 - lessons.start * n_updates) / _WARM_UP_UPDATES, 1)
                    layers = GeneralistLayers._make(optimizer.moved(layers, [*map(np.add, *parts)], rate))
                self.weights = self.weights._replace(layers=layers, columns=columns, lessons=lesson + 1)
                if is_due(lesson, lesson + 1, self.total_lessons, recipe.validations):
                    validate()

    def _renewed_in(self, lesson: int, first_lesson: int) -> Sequence[int]:
        """The subjects that get new examples in this lesson. A run that resumes has lost them all."""
        term, subject = divmod(lesson, len(self.subjects))
        if lesson == first_lesson:
            return range(len(self.subjects))
        return [subject] if term else []

    def _gathered(self, subjects: Sequence[int], lesson: int) -> tuple[str, ...]:
        """Renew the examples of these subjects. Returns the columns that have been met so far."""
        driver = self._layers if lesson and self._recipe.warm_start == "dagger" else None
        is_met = np.isin(COLUMNS, self.weights.columns)
        for subject in subjects:
            job = Gather(subject, driver, [self._recipe.seed, _GATHER_STREAM, lesson, subject])
            is_met |= np.any(self._in_shards([job] * _SHARDS), axis=0)
        return columns_in(is_met)

    def _subject_of(self, generation: int) -> int:
        """A scenario's chance falls with its size, so that each gets about the same time."""
        is_played = self._is_timed if self._is_timed.any() else True
        chances = is_played / np.array([subject.n_links for subject in self.subjects])
        rng = np.random.default_rng([self._recipe.seed, _TURN_STREAM, generation])
        return int(rng.choice(len(chances), p=chances / chances.sum()))

    def _generation_steps(self, generation: int) -> int:
        return _SHARDS * 2 * PAIRS * self.subjects[self._subject_of(generation)].scenario.episode_slots

    def steps_after(self, lessons: int, generations: int) -> int:
        """The env steps of so many lessons and generations."""
        n_terms, rest = divmod(lessons, len(self.subjects))
        of_lessons = n_terms * sum(self._lesson_steps) + sum(self._lesson_steps[:rest])
        return of_lessons + sum(map(self._generation_steps, range(generations)))

    @property
    def steps(self) -> int:
        """The env steps so far."""
        return self.steps_after(self.weights.lessons, self.weights.generations)

    def total_generations(self) -> int:
        """As many as `--steps` takes, and then `--generations` more."""
        steps_left, count = self._recipe.steps or 0, 0
        while steps_left > 0:
            steps_left, count = steps_left - self._generation_steps(count), count + 1
        return count + self._recipe.generations

    def blank_offsets(self) -> np.ndarray:
        """Only the layer that first reads a cell's inputs is evolved."""
        return np.empty((_SHARDS, PAIRS, self._layers.spread[self._evolved_rows].size), np.float32)

    def _moved(self, offset: np.ndarray) -> GeneralistLayers:
        spread = self._layers.spread.copy()
        spread[self._evolved_rows] += offset.reshape(-1, spread.shape[1])
        return self._layers._replace(spread=spread)

    def returns(self, generation: int, episodes: list[Episode]) -> list[np.ndarray]:
        """Each shard plays one of the `episodes`. They have the same scenario, so that they take equally long."""
        subject = self._subject_of(generation)
        return self._in_shards([Trials(subject, [*map(self._moved, offsets)], seed) for offsets, seed in episodes])

    def advance(self, generation: int, step: np.ndarray) -> None:
        """Add the step to the evolved weights."""
        self.weights = self.weights._replace(layers=self._moved(step), generations=generation + 1)

    def player(self, envs: Any) -> Callable[[Any], np.ndarray]:
        """The policy as a function from this batch's observations to its actions."""
        agent = GeneralistAgent(envs, 0, weights=self.weights)
        return lambda observation: agent.predict(observation)[0]

    def save(self, path: Path) -> None:
        """Write a checkpoint, which is a weights file."""
        self.weights.save(path)


def train_generalist(recipe: Recipe, scenarios: list[Scenario], folder: Path) -> Run:
    """Start or continue the run in `folder`."""
    torch.set_num_threads(1)
    saved = load_weights(folder / runs.LAST) if (folder / runs.LAST).exists() else None
    learner = GeneralistLearner(recipe, scenarios, saved)
    total = learner.total_generations()
    if total < learner.weights.generations:
        raise InputError(f"The run has had {learner.weights.generations:,} generations already. Give a larger --steps.")
    with collected_warnings():  # in a mix, a scenario may lack keys that a learned teacher knows
        for subject in learner.subjects if learner.total_lessons else ():
            subject.make(1, with_teacher=True)  # a bad teacher is refused here, and not in a worker
    is_long = learner.steps_after(learner.total_lessons, total) - learner.steps >= _STEPS_WORTH_PROCESSES
    validated = scenarios[:N_VALIDATED] + scenarios[len(MIX) :] if recipe.suite else scenarios
    with (
        shared_map(Shards(learner.subjects), _SHARDS if is_long and free_cores() > 1 else 0) as learner.work,
        running(learner, recipe, scenarios, folder, saved is not None, validated) as run,
    ):
        learner.imitate(run.validate)
        if learner.total_lessons and not learner.weights.generations:
            learner.save(folder / runs.IMITATED)
        evolve(learner, recipe, range(learner.weights.generations, total), run.validate)
    return run
