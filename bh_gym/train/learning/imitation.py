"""Learning from JBSPO: behaviour cloning and DAgger."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO

from bh_gym.agents import make_agent
from bh_gym.agents.references import usual_rule
from bh_gym.errors import InputError
from bh_gym.terminal.console import progress_bar
from bh_gym.train.learning.datasets import Demonstrations, load_demonstrations
from bh_gym.train.policies.base import PickingPolicy

MAX_BYTES = 4e9
_EPOCHS, _BATCH_SIZE, _DAGGER_ROUNDS = 4, 128, 4


def imitate(
    model: PPO,
    envs: gymnasium.vector.VectorEnv | Sequence[gymnasium.vector.VectorEnv],
    slots: int = 16_000,
    dagger: bool = False,
    dataset: str | None = None,
    seed: int = 0,
) -> None:
    """Train a policy to choose the cells that JBSPO would choose. This uses no reward.

    In an env with the field `neighbours`, the teacher is `jbspo-fast`.

    Args:
        model: The PPO model whose policy is trained in place.
        envs: A batch from `gym.make_vec`, or a list of batches, in which the examples are gathered.
        slots: About how many of JBSPO's decisions to learn from.
        dagger: Let the policy itself drive three quarters of those slots, while JBSPO says what it would have done.
        dataset: The id of a dataset from `bh-gym collect`. It replaces the slots that JBSPO would drive.
        seed: The seed of the training.
    """
    batches = list(envs) if isinstance(envs, Sequence) else [envs]
    space: Any = model.observation_space
    limit = int(MAX_BYTES // (4 * gymnasium.spaces.flatdim(space)))
    if slots > limit:
        raise InputError(f"At most {limit:,} demonstrations of this env fit in {MAX_BYTES / 1e9:g} GB. Ask for fewer.")
    rng, rounds = np.random.default_rng([seed, 2]), _DAGGER_ROUNDS if dagger else 1
    examples: Demonstrations = []
    with progress_bar() as progress:
        for index in progress.track(range(rounds), description="Imitating JBSPO"):
            if dataset and index == 0:
                examples += load_demonstrations(dataset, space, model.action_space, math.ceil(slots / rounds))
            else:
                for env in batches:
                    examples += _label(env, model, slots / rounds / len(batches), index > 0, rng)
            _fit(model.policy, examples, rng)


def _label(env: Any, model: PPO, slots: float, learner_drives: bool, rng: np.random.Generator) -> Demonstrations:
    """JBSPO's actions on slots spread over whole episodes, since queues look different early and late."""
    expert = make_agent(usual_rule("imitate", [env.unwrapped.scenario]), env, seed=0)
    keys = list(getattr(model.observation_space, "spaces", ()))
    length, wanted = env.unwrapped.scenario.episode_slots, math.ceil(slots / env.num_envs)
    episodes = math.ceil(wanted / length)
    kept = set(rng.choice(episodes * length, wanted, replace=False).tolist())
    examples: Demonstrations = []
    for slot in range(episodes * length):
        if slot % length == 0:
            observation, _ = env.reset(seed=int(rng.integers(2**32, 2**62)))
        seen, labels = {key: observation[key] for key in keys}, expert.predict(observation)[0]
        if slot in kept:
            examples += [({key: seen[key][i] for key in keys}, labels[i]) for i in range(env.num_envs)]
        observation = env.step(model.predict(seen, deterministic=True)[0] if learner_drives else labels)[0]
    return examples


def _fit(policy: Any, examples: Demonstrations, rng: np.random.Generator) -> None:
    peak_rate = 1e-2 if isinstance(policy, PickingPolicy) else 1e-3
    optimizer = torch.optim.Adam(policy.parameters(), peak_rate)
    order = np.concatenate([rng.permutation(len(examples)) for _ in range(_EPOCHS)])
    for start in range(0, len(order), _BATCH_SIZE):
        states, labels = zip(*(examples[i] for i in order[start : start + _BATCH_SIZE]), strict=True)
        observation, _ = policy.obs_to_tensor({key: np.stack([state[key] for state in states]) for key in states[0]})
        optimizer.param_groups[0]["lr"] = peak_rate * (1 - start / len(order))
        optimizer.zero_grad()
        _loss(policy, observation, torch.as_tensor(np.stack(labels), device=policy.device)).backward()
        optimizer.step()


def _loss(policy: Any, observation: Any, actions: torch.Tensor) -> torch.Tensor:
    """JBSPO's beams have no order. So any cell still to come is a right pick, or the MLP gets them sorted."""
    if not isinstance(policy, PickingPolicy):
        return -policy.evaluate_actions(observation, actions.sort(-1).values)[1].mean()
    log_probabilities, real = policy.pick_log_probabilities(observation, actions)
    of_expert = log_probabilities.gather(-1, actions[:, None].expand(-1, actions.shape[1], -1))
    return -(of_expert.logsumexp(-1) * real).sum(-1).mean()
