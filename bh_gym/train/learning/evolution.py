"""Evolution strategies on whole episodes, which credit a choice with what it saves many slots later."""

import functools
from typing import Any

import gymnasium
import numpy as np
import torch

from bh_gym.agents.learned.graph import GraphLayers
from bh_gym.agents.learned.graph_inputs import graph_of
from bh_gym.agents.learned.pointer import NO_NOISE, pick_us
from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import threads_of
from bh_gym.scenario import Scenario
from bh_gym.train.learning.mirrored import PAIRS, Episode, episode_returns
from bh_gym.train.learning.recipe import Recipe
from bh_gym.train.policies import GraphPolicy

EVOLVED = "bh_gym_evolved"  # a checkpoint's generations, and the steps that PPO took before them


class Evolution:
    """A model with a graph policy, as an `Evolving` policy whose weights are its first layer."""

    learning_rate = 1.5

    def __init__(self, recipe: Recipe, scenarios: list[Scenario], model: Any) -> None:
        self._ppo_steps, self._model = recipe.total_steps(), model
        self._policy: GraphPolicy = model.policy
        self._batches: list[Any] = [
            gymnasium.make_vec(recipe.env, 2 * PAIRS, scenario=scenario, power=recipe.power) for scenario in scenarios
        ]

    def blank_offsets(self) -> np.ndarray:
        """A generation has one episode."""
        return np.empty((1, PAIRS, self._policy.matrices[0].numel()), np.float32)

    def returns(self, generation: int, episodes: list[Episode]) -> list[np.ndarray]:
        """The generations take turns among the scenarios."""
        ((offsets, seed),), layers, envs = episodes, self._policy.layers(), self._envs(generation)
        trials = [layers._replace(first=layers.first + offset.reshape(layers.first.shape)) for offset in offsets]
        return [episode_returns(envs, functools.partial(self._actions, envs, trials), [seed] * len(trials))]

    def advance(self, generation: int, step: np.ndarray) -> None:
        """Move the first layer, and count the steps."""
        first = self._policy.matrices[0]
        with torch.no_grad():
            first.add_(torch.as_tensor(step, dtype=torch.float32).reshape(first.shape).to(first.device))
        self._model.num_timesteps += 2 * PAIRS * self._envs(generation).scenario.episode_slots
        setattr(self._model, EVOLVED, (generation + 1, self._ppo_steps))

    def _envs(self, generation: int) -> Any:
        return self._batches[generation % len(self._batches)]

    def _actions(self, envs: Any, trials: list[GraphLayers], observation: Observation) -> np.ndarray:
        """Each env's action, from its own trial's layers."""
        policy = self._policy
        seen = graph_of(observation, policy.by_sink, policy.keys, policy.slot_mbit)
        actions = np.empty((len(trials), policy.n_beams), np.int64)

        def decide(first: int, stop: int) -> None:
            for env in range(first, stop):
                actions[env] = policy._choose_with(trials[env], seen.rows(env, env + 1), NO_NOISE)[0][0]

        threads_of(envs).share(decide, len(trials), pick_us(seen.cell.shape[-1], policy.n_beams))
        return actions
