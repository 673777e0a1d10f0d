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


class FurtherKeys:
    """The keys of an observation space that say more about each cell than `compact` does, such as `age`."""

    def __init__(self, space: Any, slot_mbit: float) -> None:
        # `serving` holds a satellite's number, which would mean nothing to a network once it is scaled.
        keys = {name: KEYS[name] for name in space if name in KEYS and name != "serving"}
        names = (name for name, key in keys.items() if key.is_extra_for_cells and not key.axes.startswith("M"))
        self._boxes, self._slot_mbit = {name: space[name] for name in names}, slot_mbit
        self.size = sum(map(spaces.flatdim, self._boxes.values()))

    def scaled(self, observation: Observation) -> list[np.ndarray]:
        """Their values, from 0 to 1."""
        return [KEYS[name].scale.apply(observation[name], box, self._slot_mbit) for name, box in self._boxes.items()]


def _scale_of(name: str, box: spaces.Box) -> Scale:
    """The table's scaling. A key that a user's wrapper has added or bounded is scaled as its box suggests."""
    if not is_unbounded(box):
        return Scale.BY_BOUNDS
    return KEYS[name].scale if name in KEYS else Scale.SQUASHED


class _Compact:
    def __init__(self, env: Any, space: Any, further_keys: bool = False) -> None:
        scenario = scenario_of(env)
        if not is_unscaled(space):
            warn("CompactObservation reads the env's own observation, and this is another. Apply it first.")
        self._slot_mbit = scenario.slot_mbit
        self._further = FurtherKeys(getattr(space, "spaces", {}) if further_keys else {}, scenario.slot_mbit)
        self.space = spaces.Box(0, 1, (3 * scenario.n_cells + 1 + self._further.size,), np.float32)

    def __call__(self, observation: Observation) -> np.ndarray:
        view = compact(observation, self._slot_mbit)
        if not self._further.size:
            return view
        return np.concatenate([view, *self._further.scaled(observation)], axis=-1, dtype=np.float32)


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

    def __init__(self, env: gymnasium.Env, **options: Any) -> None:
        super().__init__(env, **options)
        self._view = self._kind(env, env.observation_space, **options)
        self.observation_space = self._view.space

    def observation(self, observation: Observation) -> Any:
        """The new form of one observation."""
        return self._view(observation)


class _Batched(BatchWrapper):
    _kind: Any

    def __init__(self, env: VectorEnv, **options: Any) -> None:
        super().__init__(env)
        self._view = self._kind(env, env.single_observation_space, **options)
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

    Args:
        env: The env, before any other wrapper that changes its observation.
        further_keys: Also append the keys that some scenarios add for each cell, such as `age` and `realtime_backlog`.
            They are scaled as in `ScaledObservation`, and come in alphabetical order.
    """

    _kind = _Compact

    def __init__(self, env: gymnasium.Env, further_keys: bool = False) -> None:
        super().__init__(env, further_keys=further_keys)


class VectorCompactObservation(_Batched):
    """`CompactObservation` for a batch."""

    _kind = _Compact

    def __init__(self, env: VectorEnv, further_keys: bool = False) -> None:
        super().__init__(env, further_keys=further_keys)


class ScaledObservation(_Single):
    """Scale every key of the observation to the range from 0 to 1, without clipping or leaving out anything.

    The table of keys in docs/env.md says how each is scaled. `demand` is divided by the largest demand, and the new key
    `largest_demand` says how large that demand is.
    """

    _kind = _Scaled

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)


class VectorScaledObservation(_Batched):
    """`ScaledObservation` for a batch."""

    _kind = _Scaled

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
