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
from bh_gym.train.learning.mirrored import episode_returns, ranked_direction, training_seed
from bh_gym.train.learning.recipe import Recipe
from bh_gym.train.policies import GraphPolicy

PAIRS = 16  # of mirrored trials in a generation; more give a truer direction, and fewer generations in the same time
_STEP = 1.5  # at the start, in noises; more moves faster, and adds more noise to the weights


class Evolution:
    """Moves the first layer of a graph policy. It keeps no state, so a run resumes from its weights alone."""

    def __init__(self, recipe: Recipe, scenarios: list[Scenario], policy: GraphPolicy) -> None:
        self._recipe, self._policy = recipe, policy
        self._batches: list[Any] = [
            gymnasium.make_vec(recipe.env, 2 * PAIRS, scenario=scenario, power=recipe.power) for scenario in scenarios
        ]

    def advance(self, generation: int) -> int:
        """Run one generation, in which all trials meet the same episode. Returns the env steps that it took."""
        recipe, layers = self._recipe, self._policy.layers()
        rng, envs = np.random.default_rng([recipe.seed, 4, generation]), self._batches[generation % len(self._batches)]
        offsets = (recipe.noise * rng.standard_normal((PAIRS, *layers.first.shape))).astype(np.float32)
        trials = [layers._replace(first=layers.first + sign * offset) for sign in (1, -1) for offset in offsets]
        seeds = [training_seed(rng)] * len(trials)
        returns = episode_returns(envs, functools.partial(self._actions, envs, trials), seeds)
        step = _STEP * (1 - generation / recipe.generations) * ranked_direction(offsets, returns)
        with torch.no_grad():
            self._policy.matrices[0].add_(torch.as_tensor(step / PAIRS, dtype=torch.float32).to(self._policy.device))
        return len(trials) * envs.scenario.episode_slots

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
