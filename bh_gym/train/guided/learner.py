"""Training the guided policy, by evolution strategies through `VectorWeightActions`."""

import math
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.agents.learned.guided import GuidedLayers
from bh_gym.agents.learned.guided_inputs import OPTIONAL_KEYS
from bh_gym.agents.learned.trained import GuidedAgent
from bh_gym.agents.learned.weights_file import Weights, load_weights
from bh_gym.agents.references import game_name, weights_per_cell
from bh_gym.compute.threads import free_cores
from bh_gym.errors import InputError
from bh_gym.processes import shared_map
from bh_gym.saved import runs
from bh_gym.scenario import Scenario
from bh_gym.train.guided.trials import Setting, Trials, play_trials
from bh_gym.train.learning.mirrored import PAIRS, Episode, evolve, training_seed
from bh_gym.train.learning.recipe import Recipe
from bh_gym.train.learning.run import Run, running

# These were chosen on the seeds 100 to 147 of the two scenarios with deadlines.
_WIDTH = 32
_EPISODES = 2  # in a generation; each has a process of its own
_TRIALS = 2 * PAIRS * _EPISODES
_LEARNING_RATE = 3.5
_START_STREAM = 5  # keeps these random numbers apart from the others of a run's seed
_STEPS_WORTH_PROCESSES = 100_000
_SAMPLED_SLOTS = 400  # at most, from which the inputs' means and correlations are taken
_DAMPING = 0.05  # keeps the whitening from blowing up the difference between two inputs that are nearly the same


class GuidedLearner:
    """A guided policy in training, as a `Learner` and as an `Evolving` policy."""

    learning_rate = _LEARNING_RATE
    play: Callable[[list[Trials]], list[np.ndarray]]  # `play_trials` for each of a list

    def __init__(self, recipe: Recipe, scenarios: list[Scenario], saved: Weights | None) -> None:
        if len({(game_name(scenario), weights_per_cell(scenario)) for scenario in scenarios}) > 1:
            raise InputError("The scenarios of a guided run need the same game and traffic classes. Change --mix.")
        self._recipe, self._scenarios = recipe, scenarios
        self._settings = [Setting(recipe.env, each, recipe.power_on(each), recipe.tuned) for each in scenarios]
        command = shlex.join(["bh-gym", "train", *recipe.arguments()])
        self.weights = (saved or self._untrained())._replace(command=command)

    def _untrained(self) -> Weights:
        recipe, main = self._recipe, self._scenarios[0]
        rng = np.random.default_rng([recipe.seed, _START_STREAM])
        batches = [setting.make(2 * PAIRS) for setting in self._settings]
        samples = np.hstack(
            [_sampled_inputs(*pair, training_seed(rng)) for pair in zip(self._settings, batches, strict=True)]
        )
        n_inputs = len(samples)
        hidden = rng.standard_normal((_WIDTH, n_inputs + 1)) / math.sqrt(n_inputs + 1)
        out = np.zeros((weights_per_cell(main), _WIDTH + n_inputs + 1))
        layers = GuidedLayers(*(matrix.astype(np.float32) for matrix in (_whitening(samples), hidden, out)))
        shown = {key for envs in batches for key in envs.single_observation_space}
        keys = tuple(key for key in OPTIONAL_KEYS if key in shown)
        return Weights(layers, recipe.env, recipe.power, 1.0, "", keys, game=game_name(main, recipe.tuned))

    def steps_after(self, generations: int) -> int:
        """The env steps that so many generations take. They take turns among the scenarios."""
        rounds, rest = divmod(generations, len(self._scenarios))
        slots = [scenario.episode_slots for scenario in self._scenarios]
        return _TRIALS * (rounds * sum(slots) + sum(slots[:rest]))

    @property
    def steps(self) -> int:
        """The env steps so far."""
        return self.steps_after(self.weights.generations)

    def total_generations(self) -> int:
        """As many as `--steps` takes, and then `--generations` more."""
        recipe, count = self._recipe, len(self._scenarios)
        assert recipe.steps is not None  # a guided recipe is given its default when the run starts
        return math.ceil(recipe.steps * count / self.steps_after(count)) + recipe.generations

    @property
    def _layers(self) -> GuidedLayers:
        assert isinstance(self.weights.layers, GuidedLayers)
        return self.weights.layers

    def blank_offsets(self) -> np.ndarray:
        """The whitening is not trained."""
        return np.empty((_EPISODES, PAIRS, self._layers.hidden.size + self._layers.out.size))

    def returns(self, generation: int, episodes: list[Episode]) -> list[np.ndarray]:
        """The generations take turns among the scenarios."""
        setting = self._settings[generation % len(self._settings)]
        return self.play([Trials(setting, _moved(self._layers, offsets), seed) for offsets, seed in episodes])

    def advance(self, generation: int, step: np.ndarray) -> None:
        """Move the layers."""
        self.weights = self.weights._replace(layers=_moved(self._layers, step), generations=generation + 1)

    def player(self, envs: Any) -> Callable[[Any], np.ndarray]:
        """The policy as a function from this batch's observations to its actions."""
        agent = GuidedAgent(envs, 0, weights=self.weights)
        return lambda observation: agent.predict(observation)[0]

    def save(self, path: Path) -> None:
        """Write a checkpoint, which is a weights file."""
        self.weights.save(path)


def _moved(layers: GuidedLayers, offsets: np.ndarray) -> GuidedLayers:
    """The layers plus one flat vector of offsets, or a stack of layers for a row of offsets each."""
    *stack, _ = offsets.shape
    of_hidden, of_out = np.split(offsets.astype(np.float32), [layers.hidden.size], axis=-1)
    return layers._replace(
        hidden=layers.hidden + of_hidden.reshape(*stack, *layers.hidden.shape),
        out=layers.out + of_out.reshape(*stack, *layers.out.shape),
    )


def _sampled_inputs(setting: Setting, envs: Any, seed: int) -> np.ndarray:
    """(F, samples): the inputs that the game meets when it plays by itself."""
    inputs_of, (observation, _), samples = setting.inputs(envs), envs.reset(seed=seed), []
    for slot in range(min(setting.scenario.episode_slots, _SAMPLED_SLOTS)):
        inputs = inputs_of(observation)
        if slot % 7 == 0:  # a stride that shares no factor with the usual cycles
            samples.append(np.hstack([*inputs]))
        observation, *_ = envs.step(np.zeros(envs.action_space.shape))
    return np.hstack(samples)


def _whitening(samples: np.ndarray) -> np.ndarray:
    """`GuidedLayers.whitening` for these inputs (F, samples). An input that never varies is left out."""
    mean, spread = samples.mean(axis=1, dtype=float), samples.std(axis=1, dtype=float)
    per_spread = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-6)
    standard = (samples - mean[:, None]) * per_spread[:, None]
    variances, axes = np.linalg.eigh(standard @ standard.T / samples.shape[1])
    matrix = (axes / np.sqrt(variances + _DAMPING)) @ axes.T * per_spread
    return np.column_stack([matrix, -matrix @ mean])


def train_guided(recipe: Recipe, scenarios: list[Scenario], folder: Path) -> Run:
    """Start or continue the run in `folder`."""
    saved = load_weights(folder / runs.LAST) if (folder / runs.LAST).exists() else None
    learner = GuidedLearner(recipe, scenarios, saved)
    total = learner.total_generations()
    if total < learner.weights.generations:
        raise InputError(f"The run has taken {learner.steps:,} steps already. Give --steps more than that.")
    is_long = learner.steps_after(total) - learner.steps >= _STEPS_WORTH_PROCESSES
    with (
        shared_map(play_trials, _EPISODES if is_long and free_cores() > 1 else 0) as learner.play,
        running(learner, recipe, scenarios, folder, saved is not None) as run,
    ):
        evolve(learner, recipe, range(learner.weights.generations, total), run.validate)
    return run
