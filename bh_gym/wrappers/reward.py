"""A reward to learn from. Whatever it is, `info["sod"]` stays the true SOD."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from bh_gym.envs.infos import per_env
from bh_gym.envs.observation import Observation, is_unscaled, own_gains
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, check_number, warn


def _true_view(observation: Observation, info: Any) -> Observation:
    """The observation with the present demand, which under a delay only `info` has."""
    if isinstance(info, list):
        return (
            observation | {"demand": np.array([row["demand"] for row in info])} if "demand" in info[0] else observation
        )
    return observation | {"demand": info["demand"]} if "demand" in info else observation


class _RewardRule:
    """The arithmetic of both reward wrappers, on single or batched observations."""

    def __init__(self, env: Any, gamma: float, foresight_mbit: float) -> None:
        check_number("foresight_mbit", foresight_mbit, 0, 1e9)
        if gamma and foresight_mbit:
            raise InputError("foresight_mbit is for gamma = 0 only. Leave one out.")
        if not 0 <= gamma < 1:
            raise InputError(f"gamma must be at least 0 and below 1, not {gamma}. Pass the learner's discount.")
        space = getattr(env, "single_observation_space", env.observation_space)
        if not isinstance(space, gymnasium.spaces.Dict):
            raise InputError("A training reward reads the env's own observation. Apply it before other wrappers.")
        if not is_unscaled(space):
            warn("A training reward reads the env's own observation, and this one is rescaled. Apply the reward first.")
        self._scenario = scenario_of(env)
        self._gamma, self._foresight_mbit = gamma, foresight_mbit

    def _worth(self, delivered: np.ndarray) -> np.ndarray:
        return delivered * (2 * self._demand - delivered) if self._scenario.reward == "sod" else delivered

    def see(self, observation: Observation) -> None:
        self._demand = observation["demand"].astype(float) + self._foresight_mbit
        scenario = self._scenario
        if self._gamma:
            self._scale = np.array(100 * scenario.all_beams * scenario.slot_mbit)
            return
        own_gain = own_gains(observation).max(axis=-2)
        alone = np.minimum(scenario.slot_mbit * np.log2(1 + own_gain), observation["sink_demand"])
        ideal = np.sort(self._worth(alone), axis=-1)[..., -scenario.all_beams :].sum(axis=-1)
        self._scale = np.maximum(ideal, 1e-12)

    def reward(
        self, observation: Observation, delivered_bits: np.ndarray, after: np.ndarray | None = None
    ) -> np.ndarray:
        delivered = delivered_bits * 1e-6
        reward = self._worth(delivered).sum(axis=-1)
        if self._gamma and self._scenario.reward == "sod":
            after = (observation["demand"] if after is None else after).astype(float)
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
        self._rule.see(_true_view(observation, info))
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the env and replace its reward."""
        observation, _, terminated, truncated, info = super().step(action)
        return (
            observation,
            float(self._rule.reward(_true_view(observation, info), info["delivered_bits"])),
            terminated,
            truncated,
            info,
        )


class VectorTrainingReward(VectorWrapper):
    """`TrainingReward` for the batched env."""

    def __init__(self, env: VectorEnv, gamma: float = 0.0, foresight_mbit: float = 0.0) -> None:
        super().__init__(env)
        self._rule = _RewardRule(env, gamma, foresight_mbit)
        self._resets_next = np.zeros(env.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Reset the envs."""
        self._resets_next &= ~np.asarray((options or {}).get("reset_mask", True))
        observation, info = super().reset(seed=seed, options=options)
        self._rule.see(_true_view(observation, info))
        return observation, info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Step the envs and replace their rewards. A step that only resets earns nothing."""
        observation, reward, terminated, truncated, info = super().step(actions)
        if self._resets_next.all():
            self._rule.see(_true_view(observation, info))
        elif isinstance(info, dict) and "final_obs" not in info:
            reward = self._rule.reward(_true_view(observation, info), info["delivered_bits"])
        else:
            # Where an env has already reset, its slot is in the final observation and info.
            rows = per_env(info, self.num_envs)
            delivered_bits = np.array([row.get("final_info", row)["delivered_bits"] for row in rows])
            seen = _true_view(observation, info)["demand"]
            after = [
                _true_view(row["final_obs"], row["final_info"])["demand"] if "final_obs" in row else seen[env]
                for env, row in enumerate(rows)
            ]
            reward = self._rule.reward(_true_view(observation, info), delivered_bits, np.array(after))
        reward = np.where(self._resets_next, 0.0, reward)
        if self.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP) is AutoresetMode.NEXT_STEP:
            self._resets_next = terminated | truncated
        return observation, reward, terminated, truncated, info
