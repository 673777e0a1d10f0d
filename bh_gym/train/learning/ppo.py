"""Training with PPO."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import ConstantSchedule

from bh_gym.errors import InputError
from bh_gym.saved import runs
from bh_gym.saved.checkpoints import load_model, save_model, stamp
from bh_gym.sb3 import SB3VecEnv
from bh_gym.scenario import Scenario
from bh_gym.terminal.console import progress_bar
from bh_gym.train.learning.evolution import EVOLVED, Evolution
from bh_gym.train.learning.imitation import imitate
from bh_gym.train.learning.mirrored import evolve
from bh_gym.train.learning.recipe import MAX_ENVS, Recipe
from bh_gym.train.learning.run import Run, running
from bh_gym.train.policies import CompactExtractor, GraphPolicy, PointerPolicy
from bh_gym.train.progress.record import is_due
from bh_gym.wrappers import VectorTrainingReward

MAX_ROLLOUT_BYTES = 4e9


@dataclasses.dataclass
class _ModelLearner:
    """An SB3 model as a `Learner`."""

    model: PPO

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def player(self, envs: Any) -> Callable[[Any], np.ndarray]:
        keys = list(getattr(self.model.observation_space, "spaces", ()))
        return lambda observation: self.model.predict({key: observation[key] for key in keys}, deterministic=True)[0]

    def save(self, path: Path) -> None:
        save_model(self.model, path)


def train(recipe: Recipe, scenarios: list[Scenario], folder: Path, device: str, threads: int) -> Run:
    """Start or continue the run in `folder`."""
    torch.set_num_threads(threads)
    _check_device(device)
    env = _training_env(recipe, scenarios)
    resumed = (folder / runs.LAST).exists()
    if resumed:
        model = load_model(folder / runs.LAST, env=env, device=device)
        generations, ppo_steps = getattr(model, EVOLVED, (0, 0))
        if generations and (recipe.generations < generations or recipe.total_steps() != ppo_steps):
            raise InputError(
                f"The run has left PPO, and is at generation {generations}. Only more --generations can follow."
            )
        if not generations and recipe.total_steps() < model.num_timesteps:
            raise InputError(f"The run has taken {model.num_timesteps:,} steps already. Give --steps more than that.")
    else:
        model = _new_model(recipe, scenarios[0], env, device)
        if recipe.warm_start != "none":
            batches = [gymnasium.make_vec(recipe.env, 8, scenario=each, power=recipe.power) for each in scenarios]
            is_dagger = recipe.warm_start == "dagger"
            imitate(model, batches, recipe.demonstrations, is_dagger, recipe.dataset, recipe.seed, recipe.teacher)
    stamp(model, recipe.env, recipe.power, scenarios[0].slot_mbit, recipe.arguments())

    # A resumed run goes on with new episodes and new noise, not those it began with.
    stream = np.random.default_rng([recipe.seed, model.num_timesteps])
    model.set_random_seed(int(stream.integers(2**31)))
    env.seed(int(stream.integers(2**32, 2**62)) // MAX_ENVS * MAX_ENVS)
    with running(_ModelLearner(model), recipe, scenarios, folder, resumed) as run:
        model.set_logger(run.logger)
        _learn(model, recipe, run)
        if recipe.generations:
            left = range(getattr(model, EVOLVED, (0, 0))[0], recipe.generations)
            evolve(Evolution(recipe, scenarios, model), recipe, left, run.validate)
    return run


def _learn(model: PPO, recipe: Recipe, run: Run) -> None:
    rollout, total = recipe.n_envs * recipe.rollout_slots, recipe.total_steps()
    peak_rate = recipe.learning_rate or (1e-3 if recipe.policy == "mlp" else 1e-2)
    with progress_bar() as progress:
        task = progress.add_task("Training", total=total, completed=model.num_timesteps)
        while model.num_timesteps < total:
            # A falling schedule would start afresh with every call of `learn`.
            model.lr_schedule = ConstantSchedule(peak_rate * (1 - model.num_timesteps / total))
            model.learn(rollout, reset_num_timesteps=False)
            progress.update(task, completed=model.num_timesteps)
            if is_due(run.record.rows[-1].steps, model.num_timesteps, total, recipe.validations):
                run.validate()
    run.validate()


def _check_device(device: str) -> None:
    try:
        if device != "auto":
            torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:120]
        raise InputError(f"Torch cannot use the device {device!r} ({reason}). Pass --device cpu.") from None


def _training_env(recipe: Recipe, scenarios: list[Scenario]) -> SB3VecEnv:
    counts = [len(share) for share in np.array_split(np.arange(recipe.n_envs), len(scenarios))]
    batches = [
        gymnasium.make_vec(recipe.env, count, scenario=scenario, power=recipe.power)
        for count, scenario in zip(counts, scenarios, strict=True)
    ]
    env = SB3VecEnv(*(VectorTrainingReward(batch, recipe.gamma, recipe.foresight_mbit) for batch in batches))
    rollout_bytes = 4 * gymnasium.spaces.flatdim(env.observation_space) * recipe.n_envs * recipe.rollout_slots
    if rollout_bytes > MAX_ROLLOUT_BYTES:
        raise InputError(
            f"A rollout would take {rollout_bytes / 1e9:.1f} GB and the limit is {MAX_ROLLOUT_BYTES / 1e9:g} GB. "
            "Lower --n-envs or --rollout-slots. A graph or pointer policy can also be trained on fewer cells."
        )
    return env


def _new_model(recipe: Recipe, scenario: Scenario, env: SB3VecEnv, device: str) -> PPO:
    policy: Any = GraphPolicy if recipe.policy == "graph" else PointerPolicy
    options: dict[str, Any] = {"slot_mbit": scenario.slot_mbit}
    if recipe.decentral:
        options["decentral"] = True
    if recipe.policy == "mlp":
        policy = "MultiInputPolicy"
        options = {"features_extractor_class": CompactExtractor, "features_extractor_kwargs": options}
    return PPO(
        policy,
        env,
        policy_kwargs=options,
        n_steps=recipe.rollout_slots,
        batch_size=min(recipe.batch_size, recipe.n_envs * recipe.rollout_slots),
        n_epochs=recipe.epochs,
        gamma=recipe.gamma,
        ent_coef=recipe.entropy_bonus,
        seed=recipe.seed,
        device=device,
    )
