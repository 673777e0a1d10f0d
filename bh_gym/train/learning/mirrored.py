"""The arithmetic of evolution strategies, which try random changes to a policy and keep a little of the better ones.

Each change is tried together with its opposite, or *mirror*, on the same episode.
"""

from typing import Any

import numpy as np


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

    This is the total reward. The loss also counts the bits that are left in the queues, and those of the very last slot
    are largely luck. So for the loss, the mean of the queues over the later slots takes their place.
    """
    scenario, (observation, _) = envs.unwrapped.scenario, envs.reset(seed=seeds)
    total, removed_mbit, first_late_slot = np.zeros(envs.num_envs), 0.0, scenario.episode_slots // 4
    for slot in range(scenario.episode_slots):
        observation, reward, _, _, info = envs.step(act(observation))
        total += reward
        if scenario.reward == "loss":
            # Envs with one seed get the same bits, so their queues are shortest where the most has left them.
            bits = info["delivered_bits"] + (scenario.realtime_weight - 1) * info["realtime_delivered_bits"]
            removed_mbit += bits.sum(axis=1) * 1e-6 - reward
            total += (slot >= first_late_slot) * removed_mbit / (scenario.episode_slots - first_late_slot)
    return total
