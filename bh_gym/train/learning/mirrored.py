"""Evolution strategies, which try random changes to a policy and keep a little of the better ones.

Each change is tried together with its opposite, or *mirror*, on the same episode.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from bh_gym.terminal.console import progress_bar
from bh_gym.train.learning.recipe import Recipe
from bh_gym.train.progress.record import is_due

PAIRS = 16  # of mirrored trials on one episode; more give a truer direction, and fewer generations in the same time
_OFFSETS_STREAM = 4  # keeps these random numbers apart from the others of a run's seed


class Episode(NamedTuple):
    """The trials that meet the episode of one seed."""

    offsets: np.ndarray  # (2 · PAIRS, weights) what each adds to the policy; the second half mirrors the first
    seed: int


class Evolving(Protocol):
    """A policy whose weights form one vector. It keeps nothing but those, so a run resumes from them alone."""

    learning_rate: float  # at the start, from which it falls linearly to 0; a higher one is faster and noisier

    def blank_offsets(self) -> np.ndarray:
        """An array (episodes of a generation, PAIRS, weights), of the type that the offsets should have."""

    def returns(self, generation: int, episodes: list[Episode]) -> list[np.ndarray]:
        """The return of each trial of each episode."""

    def advance(self, generation: int, step: np.ndarray) -> None:
        """End this generation, by adding the step to the weights."""


def evolve(policy: Evolving, recipe: Recipe, generations: range, validate: Callable[[], None]) -> None:
    """Run the generations that are left."""
    total, offsets = generations.stop, policy.blank_offsets()
    with progress_bar() as progress:
        for generation in progress.track(generations, description="Generations"):
            rng = np.random.default_rng([recipe.seed, _OFFSETS_STREAM, generation])
            offsets[:] = recipe.noise * rng.standard_normal(offsets.shape)
            episodes = [Episode(np.vstack([own, -own]), training_seed(rng)) for own in offsets]
            direction = np.sum([*map(ranked_direction, offsets, policy.returns(generation, episodes))], axis=0)
            policy.advance(generation, policy.learning_rate * (1 - generation / total) * direction / PAIRS)
            if is_due(generation, generation + 1, total, recipe.validations):
                validate()


def ranked_direction(offsets: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """The sum of the `offsets`, each weighted by how far it ranks above its mirror.

    `returns` holds those of the offsets, and then those of their mirrors. Only their order counts.
    """
    ranks = (returns[:, None] > returns).sum(axis=1) / (len(returns) - 1)
    return np.tensordot(ranks[: len(offsets)] - ranks[len(offsets) :], offsets, 1)


def training_seed(rng: np.random.Generator) -> int:
    """The seed of an episode, far from those on which agents are validated and scored."""
    return int(rng.integers(2**32, 2**62))


def episode_returns(envs: Any, act: Any, seeds: list[int]) -> np.ndarray:
    """How well each env of a batch does on the episode of its seed. `act` maps the observations to the actions.

    This is the total reward. But the loss reward leaves out the queued bits, which would pay a policy for hoarding.
    So under that reward, a policy is also paid for short queues. Only returns of the same seed can then be compared.
    """
    scenario, (observation, _) = envs.unwrapped.scenario, envs.reset(seed=seeds)
    total, removed_mbit = np.zeros(envs.num_envs), np.zeros(envs.num_envs)
    late_slots = range(scenario.episode_slots // 4, scenario.episode_slots)  # before those, the queues still fill up
    for slot in range(scenario.episode_slots):
        observation, reward, _, _, info = envs.step(act(observation))
        total += reward
        if scenario.reward == "loss":
            # Envs with one seed get the same bits, so the more an env has removed, the shorter its queues are.
            dropped_mbit = -reward
            removed_mbit += _weighted_delivered_mbit(info, scenario.realtime_weight) + dropped_mbit
            if slot in late_slots:
                total += removed_mbit / len(late_slots)
    return total


def _weighted_delivered_mbit(info: dict[str, Any], realtime_weight: float) -> np.ndarray:
    bits = info["delivered_bits"] + (realtime_weight - 1) * info["realtime_delivered_bits"]
    return bits.sum(axis=1) * 1e-6
