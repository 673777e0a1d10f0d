"""Learning from a teacher: behaviour cloning and DAgger."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO

from bh_gym.agents.references import usual_rule
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, warn
from bh_gym.scoring.episodes.entrants import name_of
from bh_gym.terminal.console import progress_bar
from bh_gym.train.learning.datasets import Demonstrations, load_demonstrations
from bh_gym.train.mixing.batch import MixedBatch, padded
from bh_gym.train.mixing.teacher import teacher_for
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
    teacher: Any = None,
) -> None:
    """Train a policy to choose the cells that a teacher would choose. This uses no reward.

    Args:
        model: The PPO model whose policy is trained in place.
        envs: A batch from `gym.make_vec` or `mixed_batch`, or a list of batches, in which the examples are gathered.
            They must show what the model reads.
        slots: About how many of the teacher's decisions to learn from.
        dagger: Let the policy itself drive three quarters of those slots, while the teacher says what it would do.
        dataset: The id of a dataset from `bh-gym collect`. It replaces the slots that the teacher would drive.
        seed: The seed of the training.
        teacher: Any agent that `evaluate` takes, such as "reference". The default is `jbspo`, or `jbspo-fast` in an env
            with the field `neighbours`.
    """
    given = envs if isinstance(envs, Sequence) else [envs]
    batches = [part for each in given for part in (each._parts if isinstance(each, MixedBatch) else [each])]
    space: Any = model.observation_space
    for env in batches:
        _check_fit(env, space)
    if teacher is not None and dataset and not dagger:
        warn("The teacher has no effect, because the dataset gives all the examples. Leave one out, or use DAgger.")
    limit = int(MAX_BYTES // (4 * gymnasium.spaces.flatdim(space)))
    if slots > limit:
        raise InputError(f"At most {limit:,} demonstrations of this env fit in {MAX_BYTES / 1e9:g} GB. Ask for fewer.")
    rng, rounds = np.random.default_rng([seed, 2]), _DAGGER_ROUNDS if dagger else 1
    examples: Demonstrations = []
    with progress_bar() as progress:
        for index in progress.track(range(rounds), description=f"Imitating {name_of(teacher or 'JBSPO')}"):
            if dataset and index == 0:
                examples += load_demonstrations(dataset, space, model.action_space, math.ceil(slots / rounds))
            else:
                for env in batches:
                    examples += _label(env, model, teacher, slots / rounds / len(batches), index > 0, rng)
            _fit(model.policy, examples, rng)


def _check_fit(env: Any, space: Any) -> None:
    if not isinstance(env, gymnasium.vector.VectorEnv):
        raise InputError(f"imitate takes batches from gym.make_vec or bh_gym.mixed_batch, not {env!r}.")
    shown, read = (getattr(each, "spaces", {}) for each in (env.single_observation_space, space))
    if not read:
        raise InputError("imitate needs a model whose observation is a dict. Leave out the wrapper that flattens it.")
    for key, box in read.items():
        if key not in shown or shown[key].shape != box.shape:
            raise InputError(
                f"The model reads the key {key} with the shape {box.shape}, and these envs do not show that. Give them "
                "the wrappers of the model's own env. For scenarios of different sizes, use bh_gym.mixed_batch."
            )


def _label(
    env: Any, model: PPO, given: Any, slots: float, learner_drives: bool, rng: np.random.Generator
) -> Demonstrations:
    """The teacher's actions on slots spread over whole episodes, since queues look different early and late."""
    teacher = teacher_for(usual_rule("imitate", [scenario_of(env)]) if given is None else given, env)
    keys = list(getattr(model.observation_space, "spaces", ()))
    length, wanted = scenario_of(env).episode_slots, math.ceil(slots / env.num_envs)
    episodes = math.ceil(wanted / length)
    kept = set(rng.choice(episodes * length, wanted, replace=False).tolist())
    examples: Demonstrations = []
    for slot in range(episodes * length):
        if slot % length == 0:
            observation, _ = env.reset(seed=(seed := int(rng.integers(2**32, 2**62))))
            labels = teacher.start([seed + i for i in range(env.num_envs)])
        seen, labels = {key: observation[key] for key in keys}, padded(labels, env.action_space.shape)
        if slot in kept:
            examples += [({key: seen[key][i] for key in keys}, labels[i]) for i in range(env.num_envs)]
        actions = model.predict(seen, deterministic=True)[0] if learner_drives else labels
        if (slot + 1) % length:
            observation = env.step(actions)[0]
            labels = teacher.follow(env.own_actions(actions) if hasattr(env, "own_actions") else actions)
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
    """A teacher's beams have no order, so a standard network gets them sorted."""
    if isinstance(policy, PickingPolicy):
        return policy.imitation_loss(observation, actions)
    return -policy.evaluate_actions(observation, actions.sort(-1).values)[1].mean()
