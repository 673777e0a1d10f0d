"""A run's record: validation against JBSPO, checkpoints, and the learning curve."""

import csv
import math
import time
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3 import PPO

from bh_gym.agents import make_agent
from bh_gym.agents.base import Agent, env_id_for
from bh_gym.errors import InputError
from bh_gym.files import write_csv
from bh_gym.scenario import Scenario
from bh_gym.train.learning import runs
from bh_gym.train.learning.checkpoints import save_model
from bh_gym.train.plots import learning_curves

FIRST_SEED = 900
_SLOTS, _MOST_SEEDS = 3200, 8  # per scenario: eight default episodes, or fewer long ones
_COLUMNS = ("steps", "seconds", "sod_over_jbspo")


class Validator:
    """Scores a policy's true SOD on seeds that training never uses."""

    def __init__(self, env_id: str, scenarios: list[Scenario], power: str) -> None:
        self._envs, self._reference = [], []
        for scenario in scenarios:
            count = min(math.ceil(_SLOTS / scenario.episode_slots), _MOST_SEEDS)
            self._envs.append(gymnasium.make_vec(env_id, count, scenario=scenario, power=power))
            env: Any = gymnasium.make_vec(env_id_for(scenario, Agent.env_id), count, scenario=scenario, power=power)
            self._reference.append(
                _total_sod(env, make_agent("jbspo", env, seed=0), list(env.single_observation_space.spaces))
            )

    def sod_over_jbspo(self, model: PPO) -> float:
        """The ratio of total SODs, averaged over the scenarios."""
        keys = list(getattr(model.observation_space, "spaces", ()))
        sods = np.array([_total_sod(env, model, keys) for env in self._envs])
        return float(np.mean((sods + 1e-12) / (np.array(self._reference) + 1e-12)))


def _total_sod(env: Any, policy: Any, keys: list[str]) -> float:
    observation, _ = env.reset(seed=FIRST_SEED)
    total = 0.0
    for _ in range(env.scenario.episode_slots):
        actions, _ = policy.predict({key: observation[key] for key in keys}, deterministic=True)
        observation, _, _, _, info = env.step(actions)
        total += info["sod"].sum()
    return total


class Record:
    """The validations of a run, on disk and in TensorBoard."""

    def __init__(self, folder: Path, validator: Validator, resumed_steps: int) -> None:
        self._folder, self._validator = folder, validator
        rows = _read_rows(folder / runs.PROGRESS)
        self.best = min((row[2] for row in rows), default=math.inf) if (folder / runs.BEST).exists() else math.inf
        self.rows = [row for row in rows if row[0] <= resumed_steps]
        self._started = time.monotonic() - (self.rows[-1][1] if self.rows else 0)

    def validate(self, model: PPO) -> float:
        """Score the model and save it: as the last checkpoint, and as the best if it is."""
        ratio = self._validator.sod_over_jbspo(model)
        if ratio < self.best:
            self.best = ratio
            save_model(model, self._folder / runs.BEST)
        self.rows.append((model.num_timesteps, round(time.monotonic() - self._started, 1), ratio))
        write_csv(self._folder / runs.PROGRESS, _COLUMNS, self.rows)
        save_model(model, self._folder / runs.LAST)
        learning_curves({"This run": np.transpose(self.rows)[::2]}, self._folder / runs.CURVE)
        model.logger.record("validation/sod_over_jbspo", ratio)
        model.logger.dump(model.num_timesteps)
        return ratio


def _read_rows(path: Path) -> list[tuple[int, float, float]]:
    if not path.exists():
        return []
    try:
        lines = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))[1:]
        return [(int(steps), float(seconds), float(ratio)) for steps, seconds, ratio in lines]
    except ValueError:
        raise InputError(f"{path} is damaged. Restore it, or move it aside to start a new learning curve.") from None
