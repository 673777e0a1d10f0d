"""Learning from a teacher: behaviour cloning and DAgger."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO

from bh_gym.agents.references import usual_rule
from bh_gym.envs.batch import seed_of_each
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, warn
from bh_gym.scenario import Scenario
from bh_gym.terminal.console import progress_bar
from bh_gym.train.learning.datasets import Demonstrations, load_demonstrations
from bh_gym.train.mixing.batch import MixedBatch, padded
from bh_gym.train.mixing.teacher import TEACHER_ACTION, teacher_for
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
        teacher: Any agent that `evaluate` takes, such as "reference". If a mixed batch has a teacher, that one is the
            default. Otherwise it is `jbspo`, or `jbspo-fast` in an env with the field `neighbours`.
    """
    space: Any = model.observation_space
    given = envs if isinstance(envs, Sequence) else [envs]
    batches = [pair for each in given for pair in _with_teachers(each, teacher, space)]
    if teacher is not None and dataset and not dagger:
        warn("The teacher has no effect, because the dataset gives all the examples. Leave one out, or use DAgger.")
    limit = int(MAX_BYTES // (4 * gymnasium.spaces.flatdim(space)))
    if slots > limit:
        raise InputError(f"At most {limit:,} demonstrations of this env fit in {MAX_BYTES / 1e9:g} GB. Ask for fewer.")
    rng, rounds = np.random.default_rng([seed, 2]), _DAGGER_ROUNDS if dagger else 1
    examples: Demonstrations = []
    with progress_bar() as progress:
        for index in progress.track(range(rounds), description="Imitating"):
            if dataset and index == 0:
                scenario = scenario_of(next(env for env, _ in batches))
                recorded = load_demonstrations(dataset, space, model.action_space, math.ceil(slots / rounds))
                examples += [(seen, _as_learned(action, model, scenario)) for seen, action in recorded]
            else:
                for env, own_teacher in batches:
                    examples += _label(env, model, own_teacher, slots / rounds / len(batches), index > 0, rng)
            _fit(model.policy, examples, rng)


def _with_teachers(env: Any, teacher: Any, space: Any) -> list[tuple[Any, Any]]:
    """The batch of each scenario in `env`, with its teacher. That is None if the batch's `info` has the labels."""
    _check_fit(env, space)
    if not isinstance(env, MixedBatch):
        return [(env, usual_rule("imitate", [scenario_of(env)]) if teacher is None else teacher)]
    if env.has_teacher and teacher is None:
        return [(part, None) for part in env.parts]
    if env.has_teacher:
        warn("The mixed batch's own teacher has no effect, because imitate was given one too. Leave one of them out.")
    return [pair for part in env.parts for pair in _with_teachers(part, teacher, space)]


def _check_fit(env: Any, space: Any) -> None:
    if not isinstance(env, gymnasium.vector.VectorEnv):
        raise InputError(f"imitate takes batches from gym.make_vec or bh_gym.mixed_batch, not {env!r}.")
    if isinstance(env.unwrapped, MixedBatch) and env is not env.unwrapped:
        raise InputError("imitate runs each scenario of a mixed batch by itself. Give it that batch without wrappers.")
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
    teacher = None if given is None else teacher_for(given, env)
    keys = list(getattr(model.observation_space, "spaces", ()))
    length, wanted = scenario_of(env).episode_slots, math.ceil(slots / env.num_envs)
    episodes = math.ceil(wanted / length)
    kept = set(rng.choice(episodes * length, wanted, replace=False).tolist())
    examples: Demonstrations = []
    for slot in range(episodes * length):
        if slot % length == 0:
            observation, info = env.reset(seed=(seed := int(rng.integers(2**32, 2**62))))
            labels = teacher.start(seed_of_each(seed, env.num_envs)) if teacher else info[TEACHER_ACTION]
        seen, shape = {key: observation[key] for key in keys}, env.action_space.shape
        if slot in kept:
            learned = padded(_as_learned(labels, model, scenario_of(env)), shape)
            examples += [({key: seen[key][i] for key in keys}, learned[i]) for i in range(env.num_envs)]
        actions = model.predict(seen, deterministic=True)[0] if learner_drives else padded(labels, shape)
        if (slot + 1) % length:
            observation, *_, info = env.step(actions)
            labels = teacher.follow(actions) if teacher else info[TEACHER_ACTION]
    return examples


def _as_learned(actions: np.ndarray, model: PPO, scenario: Scenario) -> np.ndarray:
    """A teacher's beams have no order, so a standard network gets those of each satellite sorted."""
    if isinstance(model.policy, PickingPolicy):
        return actions
    return np.sort(actions.reshape(-1, scenario.n_beams)).reshape(actions.shape)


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
    if isinstance(policy, PickingPolicy):
        return policy.imitation_loss(observation, actions)
    return -policy.evaluate_actions(observation, actions)[1].mean()
