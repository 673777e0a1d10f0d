"""Wrappers for training. Whatever they do to the reward, `info["sod"]` stays the true SOD."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, check_number

__all__ = ["CompactObservation", "ScoreActions", "TrainingReward", "VectorTrainingReward"]


def compact(observation: Observation, slot_mbit: float) -> np.ndarray:
    """(..., 3N + 1) numbers in [0, 1]: demands, served backlogs, own gains and the cycle's phase."""
    demand = observation["demand"]
    own_gain = observation["gain"][..., :: demand.shape[-1] + 1]
    parts = [
        demand / np.maximum(demand.max(axis=-1, keepdims=True), 1e-9),
        np.minimum(observation["sink_demand"] / (10 * slot_mbit), 1),
        np.minimum(np.log2(1 + own_gain) / 10, 1),
        observation["cycle_phase"],
    ]
    return np.concatenate(parts, axis=-1, dtype=np.float32)


class CompactObservation(gymnasium.ObservationWrapper, gymnasium.utils.RecordConstructorArgs):
    """One flat, scaled Box of 3N + 1 numbers, without the N² cross gains."""

    def __init__(self, env: gymnasium.Env) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        scenario = scenario_of(env)
        self._slot_mbit = scenario.slot_mbit
        self.observation_space = gymnasium.spaces.Box(0, 1, (3 * scenario.n_cells + 1,), np.float32)

    def observation(self, observation: Observation) -> np.ndarray:
        """The compact form."""
        return compact(observation, self._slot_mbit)


class ScoreActions(gymnasium.ActionWrapper, gymnasium.utils.RecordConstructorArgs):
    """A Box of one score per cell, for SAC and TD3. The K highest are lit.

    Untrained policies clip many scores to +1, so ties are broken at random, from the reset's seed.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        scenario = scenario_of(env)
        if env.action_space != gymnasium.spaces.MultiDiscrete([scenario.n_cells] * scenario.n_beams):
            raise InputError("ScoreActions scores cells, so it must wrap BeamHopping-v0.")
        self._n_cells, self._n_beams = scenario.n_cells, scenario.n_beams
        self._tie_breaker = np.random.default_rng()
        self.action_space = gymnasium.spaces.Box(-1, 1, (scenario.n_cells,), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Reset the env, and with a seed the tie-breaker too."""
        result = super().reset(seed=seed, options=options)
        if seed is not None:
            self._tie_breaker = np.random.default_rng([seed, 1])
        return result

    def action(self, action: np.ndarray) -> np.ndarray:
        """The cells with the K highest scores."""
        scores = np.asarray(action)
        if scores.shape != (self._n_cells,) or scores.dtype.kind not in "iuf" or np.isnan(scores).any():
            raise InputError(f"Give {self._n_cells} scores, one per cell, and no NaN. Got shape {scores.shape}.")
        return np.lexsort((self._tie_breaker.random(self._n_cells), scores))[-self._n_beams :]


class _RewardRule:
    """The arithmetic of both reward wrappers, on single or batched observations."""

    def __init__(self, env: Any, gamma: float, foresight_mbit: float) -> None:
        check_number("foresight_mbit", foresight_mbit, 0, 1e9)
        if gamma and foresight_mbit:
            raise InputError("foresight_mbit is for gamma = 0 only. Leave one out.")
        if not 0 <= gamma < 1:
            raise InputError(f"gamma must be at least 0 and below 1, not {gamma}. Pass the learner's discount.")
        if not isinstance(getattr(env, "single_observation_space", env.observation_space), gymnasium.spaces.Dict):
            raise InputError("A training reward reads the env's own observation. Apply it before other wrappers.")
        self._scenario = scenario_of(env)
        self._gamma, self._foresight_mbit = gamma, foresight_mbit

    def _worth(self, delivered: np.ndarray) -> np.ndarray:
        return delivered * (2 * self._demand - delivered) if self._scenario.reward == "sod" else delivered

    def see(self, observation: Observation) -> None:
        self._demand = observation["demand"].astype(float) + self._foresight_mbit
        scenario = self._scenario
        if self._gamma:
            self._scale = np.array(100 * scenario.n_beams * scenario.slot_mbit)
            return
        own_gain = observation["gain"][..., :: scenario.n_cells + 1]
        alone = np.minimum(scenario.slot_mbit * np.log2(1 + own_gain), observation["sink_demand"])
        ideal = np.sort(self._worth(alone), axis=-1)[..., -scenario.n_beams :].sum(axis=-1)
        self._scale = np.maximum(ideal, 1e-12)

    def reward(self, observation: Observation, delivered_bits: np.ndarray) -> np.ndarray:
        delivered = delivered_bits * 1e-6
        reward = self._worth(delivered).sum(axis=-1)
        if self._gamma and self._scenario.reward == "sod":
            after = observation["demand"].astype(float)
            reward -= self._gamma * (after**2 - (self._demand - delivered) ** 2).sum(axis=-1)
        reward = reward / self._scale
        self.see(observation)
        return reward


class TrainingReward(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """A reward that a learner with discount `gamma` can learn from.

    - `gamma=0`: the slot's SOD reduction over that of the best K cells without interference.
      `foresight_mbit` is added to every demand, to stand for the arrivals still to come.
    - `gamma>0`: −SOD shaped by the potential −Σ demand² / (1 − γ), times a constant, which leaves
      the optimal policy as it is. Plain SOD reduction would pay for keeping queues long.

    Under the delay and throughput rewards, delivered Mbit take the place of the SOD reduction.
    """

    def __init__(self, env: gymnasium.Env, gamma: float = 0.0, foresight_mbit: float = 0.0) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, gamma=gamma, foresight_mbit=foresight_mbit)
        super().__init__(env)
        self._rule = _RewardRule(env, gamma, foresight_mbit)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Reset the env."""
        observation, info = super().reset(seed=seed, options=options)
        self._rule.see(observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the env and replace its reward."""
        observation, _, terminated, truncated, info = super().step(action)
        return (
            observation,
            float(self._rule.reward(observation, info["delivered_bits"])),
            terminated,
            truncated,
            info,
        )


class VectorTrainingReward(VectorWrapper):
    """`TrainingReward` for the batched env."""

    def __init__(self, env: VectorEnv, gamma: float = 0.0, foresight_mbit: float = 0.0) -> None:
        super().__init__(env)
        self._rule = _RewardRule(env, gamma, foresight_mbit)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Reset the envs."""
        observation, info = super().reset(seed=seed, options=options)
        self._rule.see(observation)
        return observation, info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Step the envs and replace their rewards."""
        observation, reward, terminated, truncated, info = super().step(actions)
        if "delivered_bits" in info:
            reward = self._rule.reward(observation, info["delivered_bits"])
        else:  # the step that only resets
            self._rule.see(observation)
        return observation, reward, terminated, truncated, info
