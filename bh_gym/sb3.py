"""The batched envs as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from bh_gym.errors import InputError, require_extra

require_extra("train", "bh_gym.sb3", "stable_baselines3")

from stable_baselines3.common.vec_env.base_vec_env import (  # noqa: E402
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

__all__ = ["SB3VecEnv"]


def _per_env(info: dict[str, Any]) -> list[dict[str, Any]]:
    """A batch's info as one dict per env. All envs report the same keys, so the masks are not needed."""
    columns = {
        key: _per_env(value) if isinstance(value, dict) else value for key, value in info.items() if key[0] != "_"
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


class SB3VecEnv(VecEnv):
    """`SB3VecEnv(gym.make_vec("BeamHopping-v0", num_envs=64))`.

    Several batches, such as one per load, are joined end to end. They need the same N and K, and
    the observation keeps the keys that all of them have.
    """

    def __init__(self, *batches: VectorEnv) -> None:
        if not batches or not all(isinstance(batch, VectorEnv) for batch in batches):
            raise InputError('SB3VecEnv takes batched envs: gym.make_vec("BeamHopping-v0", num_envs=8).')
        if any(batch.single_action_space != batches[0].single_action_space for batch in batches):
            raise InputError("Envs that train together need the same numbers of cells, beams and sinks.")
        self._batches = batches
        self._owners = [batch for batch in batches for _ in range(batch.num_envs)]
        self._ends = np.cumsum([batch.num_envs for batch in batches])[:-1]
        spaces: list[Any] = [batch.single_observation_space for batch in batches]
        shared = spaces[0]
        if len(spaces) > 1 and isinstance(shared, gymnasium.spaces.Dict):
            shared = gymnasium.spaces.Dict({key: shared[key] for key in shared if all(key in s.spaces for s in spaces)})
        self._keys = list(getattr(shared, "spaces", ()))
        super().__init__(len(self._owners), shared, batches[0].single_action_space)

    def _join(self, observations: Sequence[Any]) -> VecEnvObs:
        if len(observations) == 1:
            return observations[0]
        if not self._keys:
            return np.concatenate(observations)
        return {key: np.concatenate([observation[key] for observation in observations]) for key in self._keys}

    def reset(self) -> VecEnvObs:
        """Start an episode in every env, with the seeds last given to `seed`."""
        seeds: list[Any] = [part.tolist() for part in np.split(np.array(self._seeds, dtype=object), self._ends)]
        self._reset_seeds()
        return self._join([batch.reset(seed=part)[0] for batch, part in zip(self._batches, seeds, strict=True)])

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Run a slot. As SB3 expects, an episode that ends is reset within the same step."""
        observations, rewards, dones, infos = [], [], [], []
        for batch, actions in zip(self._batches, np.split(self._actions, self._ends), strict=True):
            observation, reward, _, truncated, info = batch.step(actions)
            rows = _per_env(info) or [{} for _ in truncated]
            for env, row in enumerate(rows):
                row["TimeLimit.truncated"] = bool(truncated[env])
                if truncated[env]:
                    row["terminal_observation"] = {key: observation[key][env] for key in self._keys} or observation[env]
            observations.append(batch.reset()[0] if truncated.all() else observation)
            rewards.append(reward)
            dones.append(truncated)
            infos += rows
        return (
            self._join(observations),
            np.concatenate(rewards, dtype=np.float32),
            np.concatenate(dones),
            infos,
        )

    def close(self) -> None:
        """Close every batch."""
        for batch in self._batches:
            batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the batch that holds each env, such as "scenario"."""
        return [getattr(self._owners[env].unwrapped, attr_name) for env in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute on the batch that holds each env."""
        for env in self._get_indices(indices):
            setattr(self._owners[env].unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Not possible: a batch has no single envs to call."""
        raise InputError(f"A batched env cannot call {method_name} on one env. Use SB3's DummyVecEnv for that.")

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """Always False: single-env wrappers do not apply to a batch."""
        return [False for _ in self._get_indices(indices)]
