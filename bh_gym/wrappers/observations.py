"""Observations that a network can take as they are."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from bh_gym.envs.observation import Observation, is_unbounded, is_unscaled, own_gains
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, warn


def compact(observation: Observation, slot_mbit: float) -> np.ndarray:
    """(..., 3N + 1) numbers in [0, 1]: demands, served backlogs, own gains and the cycle's phase."""
    demand = observation["demand"]
    own_gain = own_gains(observation).max(axis=-2)
    parts = [
        demand / np.maximum(demand.max(axis=-1, keepdims=True), 1e-9),
        np.minimum(observation["sink_demand"] / (10 * slot_mbit), 1),
        np.minimum(np.log2(1 + own_gain) / 10, 1),
        observation["cycle_phase"],
    ]
    return np.concatenate(parts, axis=-1, dtype=np.float32)


def squashed(ratio: np.ndarray) -> np.ndarray:
    """From 0 to 1 for any positive ratio, with room for both a side lobe's gain and a main lobe's."""
    level = np.log1p(np.sqrt(ratio))
    return level / (1 + level)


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
        self._bounds = {key: None if is_unbounded(box) else (box.low, box.high) for key, box in space.items()}
        shapes = {key: box.shape for key, box in space.items()} | {"largest_demand": (1,)}
        self.space = spaces.Dict({key: spaces.Box(0, 1, shapes[key], np.float32) for key in sorted(shapes)})

    def __call__(self, observation: Observation) -> Observation:
        largest = observation["demand"].max(axis=-1, keepdims=True)
        scaled = {"largest_demand": squashed(largest / self._slot_mbit)}
        for key, bounds in self._bounds.items():
            values = observation[key]
            if bounds:
                scaled[key] = (values - bounds[0]) / (bounds[1] - bounds[0])
            elif key == "demand":
                scaled[key] = values / np.maximum(largest, 1e-9)
            else:
                is_mbit = key in ("sink_demand", "sink_backlog", "sink_offered")
                scaled[key] = squashed(values / self._slot_mbit if is_mbit else values)
        return scaled


class _Single(gymnasium.ObservationWrapper, gymnasium.utils.RecordConstructorArgs):
    _kind: Any

    def __init__(self, env: gymnasium.Env) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._view = self._kind(env, env.observation_space)
        self.observation_space = self._view.space

    def observation(self, observation: Observation) -> Any:
        """The new form of one observation."""
        return self._view(observation)


class _Batched(VectorWrapper):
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
    """One flat, scaled Box of 3N + 1 numbers, without the N² cross gains."""

    _kind = _Compact


class VectorCompactObservation(_Batched):
    """`CompactObservation` for a batch."""

    _kind = _Compact


class ScaledObservation(_Single):
    """Every key from 0 to 1, with nothing clipped or left out.

    `demand` is over the largest one, whose size is in the new key `largest_demand`. Gains, ages and backlogs (over
    B · T_b) become u / (1 + u), with u = ln(1 + √x). Keys with real bounds are scaled by those.
    """

    _kind = _Scaled


class VectorScaledObservation(_Batched):
    """`ScaledObservation` for a batch."""

    _kind = _Scaled
