"""An env as a user's wrappers show it, while the score is still taken underneath them."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import NormalizeObservation

from bh_gym.envs.observation.gains import needs_all_gains
from bh_gym.errors import InputError, warn
from bh_gym.saved.normalisers import is_fresh
from bh_gym.scoring.episodes.endings import Ending, ending_of
from bh_gym.wrappers.sealing import AGENT_SEED, Switch

Wrappers = Callable[[gymnasium.Env], Any]


class _Witness(gymnasium.Wrapper):
    """Keeps the first episode's seed and ending, whatever the wrappers above it do."""

    seed: int | None = None
    finished: Ending | None = None
    observation: Any = None  # the last one
    step_time_s = 0.0  # the time that the env itself has taken

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self.finished is None:
            self.seed = seed
        self.observation, info = super().reset(seed=seed, options=options)
        return self.observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if getattr(self.observation, "has_missed_gain", False):  # even if the wrapper has made do without it
            raise needs_all_gains("A wrapper")
        started = time.perf_counter()
        self.observation, reward, terminated, truncated, info = super().step(action)
        if truncated and self.finished is None:
            self.finished = ending_of(self.env)
        self.step_time_s += time.perf_counter() - started
        return self.observation, reward, terminated, truncated, info


class _FirstOfBatch(gymnasium.Wrapper):
    """An SB3 `VecEnv` of one env, such as a `VecNormalize` or `VecFrameStack`, as a plain env."""

    def __init__(self, env: gymnasium.Env, batch: Any) -> None:
        from stable_baselines3.common.vec_env import unwrap_vec_normalize

        super().__init__(env)
        self.batch, self.observation_space, self.action_space = batch, batch.observation_space, batch.action_space
        self.normaliser = unwrap_vec_normalize(batch)
        if self.normaliser:
            self.normaliser.training = False

    def _first(self, rows: Any) -> Any:
        return {key: values[0] for key, values in rows.items()} if isinstance(rows, dict) else rows[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self.batch.seed(seed)
        return self._first(self.batch.reset()), {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, done, info = self.batch.step(np.asarray(action)[None])
        return self._first(observation), reward[0], False, bool(done[0]), info[0]


class View(gymnasium.Wrapper):
    """`wrappers(env)`, with the true metrics of a whole episode on the seed that was asked for.

    With a `spare` env, the wrappers are put around that one. They then see `env` only through this view's own steps.
    """

    wrapper_time_s = 0.0  # the time that the wrappers took in the last step

    def __init__(self, env: gymnasium.Env, wrappers: Wrappers, spare: gymnasium.Env | None = None) -> None:
        self._witness, self._switch = _Witness(env), Switch(spare) if spare else None
        self._seed: int | None = None
        inner = self._switch or self._witness
        shown = wrappers(inner)
        if getattr(shown, "num_envs", 0) == 1 and hasattr(shown.unwrapped, "envs") and hasattr(shown, "env_method"):
            shown = _FirstOfBatch(shown.unwrapped.envs[0], shown)
        if not isinstance(shown, gymnasium.Env) or shown.unwrapped is not inner.unwrapped:
            raise InputError(f"wrappers must wrap the env that it is given and return the result, not {shown!r}.")
        super().__init__(shown)
        self.normaliser, self.batch = getattr(shown, "normaliser", None), getattr(shown, "batch", None)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env."""
        self._witness.finished, self._seed = None, seed
        with self._switch.routed_to(self._witness, seed) if self._switch else contextlib.nullcontext():
            result = super().reset(seed=AGENT_SEED if self._switch else seed, options=options)
        if self._witness.seed != seed:
            raise InputError("The wrappers must pass reset's seed on, or the episodes would not be paired.")
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env."""
        with self._switch.routed_to(self._witness) if self._switch else contextlib.nullcontext():
            self._witness.step_time_s, started = 0.0, time.perf_counter()
            result = super().step(action)
            self.wrapper_time_s = time.perf_counter() - started - self._witness.step_time_s
        return result

    def warn_of_lost_statistics(self) -> None:
        """A wrapper that normalises observations must have the statistics of the training, and keep them fixed."""
        if self.normaliser is not None and self.normaliser.norm_obs and is_fresh(self.normaliser):
            warn("The VecNormalize in wrappers has no statistics, so the score is wrong. Use VecNormalize.load.")
        layer: Any = self.env
        while isinstance(layer, gymnasium.Wrapper):
            if isinstance(layer, NormalizeObservation) and (is_fresh(layer) or layer.update_running_mean):
                warn(
                    "NormalizeObservation in wrappers does not hold the fixed statistics of the training, so the "
                    "score is probably wrong. Set its obs_rms to those, and its update_running_mean to False."
                )
            layer = layer.env

    def metrics(self) -> dict[str, Any]:
        """The episode's metrics."""
        return self.ending().metrics

    def ending(self) -> Ending:
        """What the env underneath the wrappers gave when its episode ended."""
        if self._witness.finished is None:
            raise InputError("The wrappers ended the episode early. Leave out their time limit, or set episode_slots.")
        if self._witness.seed != self._seed:
            raise InputError("The wrappers reset the env in the middle of the episode. Leave out the one that does so.")
        return self._witness.finished
