"""Observations that a network can take as they are."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from bh_gym.envs.observation import KEYS, Observation, is_unscaled, over_largest, own_gains
from bh_gym.envs.observation.scales import Scale, is_unbounded, squashed
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, warn
from bh_gym.physics.link import shannon_bits_per_hz
from bh_gym.wrappers.base import BatchWrapper, SingleWrapper


def compact(observation: Observation, slot_mbit: float) -> np.ndarray:
    """(..., 3N + 1) numbers in [0, 1]: demands, served backlogs, own gains and the cycle's phase."""
    own_gain = own_gains(observation).max(axis=-2)
    parts = [
        over_largest(observation["demand"]),
        np.minimum(observation["sink_demand"] / (10 * slot_mbit), 1),
        np.minimum(shannon_bits_per_hz(own_gain) / 10, 1),
        observation["cycle_phase"],
    ]
    return np.concatenate(parts, axis=-1, dtype=np.float32)


def _scale_of(name: str, box: spaces.Box) -> Scale:
    """The table's scaling. A key that a user's wrapper has added or bounded is scaled as its box suggests."""
    if not is_unbounded(box):
        return Scale.BY_BOUNDS
    return KEYS[name].scale if name in KEYS else Scale.SQUASHED


class _Compact:
    def __init__(self, env: Any, space: Any) -> None:
        scenario = scenario_of(env)
        if not is_unscaled(space):
            warn("CompactObservation reads the env's own observation, and this is another. Apply it first.")
        self._slot_mbit = scenario.slot_mbit
        self.space = spaces.Box(0, 1, (3 * scenario.n_cells + 1,), np.float32)

    def __call__(self, observation: Observation) -> np.ndarray:
        return compact(observation, self._slot_mbit)


class _Scaled:
    def __init__(self, env: Any, space: Any) -> None:
        if not is_unscaled(space):
            raise InputError(
                "ScaledObservation reads the env's own observation. Apply it before others that change it."
            )
        self._slot_mbit = scenario_of(env).slot_mbit
        self._scales = {name: (_scale_of(name, box), box) for name, box in space.items()}
        shapes = {key: box.shape for key, box in space.items()} | {"largest_demand": (1,)}
        self.space = spaces.Dict({key: spaces.Box(0, 1, shapes[key], np.float32) for key in sorted(shapes)})

    def __call__(self, observation: Observation) -> Observation:
        largest = observation["demand"].max(axis=-1, keepdims=True)
        scaled = {"largest_demand": squashed(largest / self._slot_mbit)}
        for name, (scale, box) in self._scales.items():
            scaled[name] = scale.apply(observation[name], box, self._slot_mbit)
        return scaled


class _Single(SingleWrapper, gymnasium.ObservationWrapper):
    _kind: Any

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self._view = self._kind(env, env.observation_space)
        self.observation_space = self._view.space

    def observation(self, observation: Observation) -> Any:
        """The new form of one observation."""
        return self._view(observation)


class _Batched(BatchWrapper):
    _kind: Any

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._view = self._kind(env, env.single_observation_space)
        self.single_observation_space = self._view.space
        self.observation_space = batch_space(self._view.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Reset the envs."""
        observation, info = super().reset(seed=seed, options=options)
        return self._view(observation), info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Step the envs."""
        observation, reward, terminated, truncated, info = super().step(actions)
        change_final_observations(info, self._view)
        return self._view(observation), reward, terminated, truncated, info


def change_final_observations(info: Any, view: Callable[[Any], Any]) -> None:
    """Apply `view` to the observations that a same-step autoreset has put in `info`."""
    if isinstance(info, list):
        for row in filter(lambda row: "final_obs" in row, info):
            row["final_obs"] = view(row["final_obs"])
    elif "final_obs" in info:
        for env in np.flatnonzero(info["_final_obs"]):
            info["final_obs"][env] = view(info["final_obs"][env])


class CompactObservation(_Single):
    """Turn the observation into one short vector of numbers from 0 to 1, which suits a standard network.

    For N cells it has 3N + 1 numbers: each cell's demand, its served sink's backlog and its rate without interference,
    and then the phase of the cycle. It leaves out the gains between cells, so it does not show interference.
    """

    _kind = _Compact


class VectorCompactObservation(_Batched):
    """`CompactObservation` for a batch."""

    _kind = _Compact


class ScaledObservation(_Single):
    """Scale every key of the observation to the range from 0 to 1, without clipping or leaving out anything.

    The table of keys in docs/env.md says how each is scaled. `demand` is divided by the largest demand, and the new key
    `largest_demand` says how large that demand is.
    """

    _kind = _Scaled


class VectorScaledObservation(_Batched):
    """`ScaledObservation` for a batch."""

    _kind = _Scaled
