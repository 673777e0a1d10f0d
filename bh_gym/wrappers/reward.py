"""A reward to learn from. Whatever it is, `info["sod"]` stays the true SOD."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from bh_gym.envs.infos import per_env
from bh_gym.envs.observation import Observation, is_unscaled, own_gains
from bh_gym.envs.unwrap import scenario_of, undelayed_observation
from bh_gym.errors import InputError, check_number, warn
from bh_gym.physics.link import shannon_bits_per_hz
from bh_gym.wrappers.base import BatchWrapper, SingleWrapper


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
        self._env, self._scenario = env, scenario_of(env)
        if callable(self._scenario.reward):
            warn("A training reward replaces your reward function, which then has no effect. Leave one of them out.")
        if self._scenario.reward == "sod" and self._scenario._hides_drops and self._scenario._can_drop:
            warn(
                "A training reward works out the SOD from the key demand, which leaves out the dropped bits here. It "
                "then no longer follows the env's SOD. Set demand_counts_drops=True."
            )
        self._gamma, self._foresight_mbit, self._has_seen = gamma, foresight_mbit, False
        self._is_delayed = bool(self._scenario.state_delay_slots)
        while isinstance(env, gymnasium.Wrapper):
            self._is_delayed |= isinstance(env, gymnasium.wrappers.DelayObservation)
            env = env.env

    def _worth(self, delivered: np.ndarray) -> np.ndarray:
        return delivered * (2 * self._demand - delivered) if self._scenario.reward == "sod" else delivered

    def present(self, observation: Observation) -> Observation:
        """The undelayed observation. A delayed one could make the reward's divisor nearly 0."""
        return undelayed_observation(self._env) if self._is_delayed else observation

    def before_step(self) -> None:
        """A fork is stepped without a reset, so its first state must be asked for."""
        if not self._has_seen:
            self.see(undelayed_observation(self._env))

    def see(self, present: Observation) -> None:
        """Note the state before the next slot."""
        self._demand = present["demand"].astype(float) + self._foresight_mbit
        scenario, self._has_seen = self._scenario, True
        if self._gamma:
            self._scale = np.array(100 * scenario.all_beams * scenario.slot_mbit)
            return
        own_gain = own_gains(present).max(axis=-2)
        alone = np.minimum(scenario.slot_mbit * shannon_bits_per_hz(own_gain), present["sink_demand"])
        ideal = np.sort(self._worth(alone), axis=-1)[..., -scenario.all_beams :].sum(axis=-1)
        self._scale = np.maximum(ideal, 1e-12)

    def reward(self, info: dict[str, Any], demand_after: np.ndarray) -> np.ndarray:
        """The reward of the slot that followed the last `see`."""
        delivered = info["delivered_bits"] * 1e-6
        reward = self._worth(delivered).sum(axis=-1)
        if self._scenario.reward == "loss":
            reward += (self._scenario.realtime_weight - 1) * info["realtime_delivered_bits"].sum(axis=-1) * 1e-6
        if self._gamma and self._scenario.reward == "sod":
            reward -= self._gamma * (demand_after.astype(float) ** 2 - (self._demand - delivered) ** 2).sum(axis=-1)
        return reward / self._scale


class TrainingReward(SingleWrapper):
    """Replace the reward by one that is easier to learn from. `info["sod"]` still holds the true SOD.

    At `gamma=0` the reward is the amount by which the slot lowered the SOD. It is divided by the amount that the best
    cells would give at Shannon's rate without interference.

    Above 0 the reward is −SOD, shaped with the potential −Σ demand² / (1 − γ) and scaled by a constant. Such shaping
    leaves the best policy unchanged. Paying for the fall in SOD alone would reward a learner for keeping queues long.

    If the env's `reward` is "delay", "throughput" or "packets", the delivered Mbit take the place of the fall in SOD.
    If it is "loss", each class of them counts with its weight. The reward always follows the present state, so
    `state_delay_slots` does not change it.

    Args:
        env: The env, before any wrapper that changes its observation.
        gamma: The discount factor of your learner.
        foresight_mbit: At `gamma=0`, this is added to every demand, to allow for the arrivals still to come.
    """

    def __init__(self, env: gymnasium.Env, gamma: float = 0.0, foresight_mbit: float = 0.0) -> None:
        super().__init__(env, gamma=gamma, foresight_mbit=foresight_mbit)
        self._rule = _RewardRule(env, gamma, foresight_mbit)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Reset the env."""
        observation, info = super().reset(seed=seed, options=options)
        self._rule.see(self._rule.present(observation))
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the env and replace its reward."""
        self._rule.before_step()
        observation, _, terminated, truncated, info = super().step(action)
        present = self._rule.present(observation)
        reward = float(self._rule.reward(info, present["demand"]))
        self._rule.see(present)
        return observation, reward, terminated, truncated, info


class VectorTrainingReward(BatchWrapper):
    """`TrainingReward` for the batched env."""

    def __init__(self, env: VectorEnv, gamma: float = 0.0, foresight_mbit: float = 0.0) -> None:
        super().__init__(env)
        self._rule = _RewardRule(env, gamma, foresight_mbit)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Reset the envs."""
        observation, info = super().reset(seed=seed, options=options)
        self._rule.see(self._rule.present(observation))
        return observation, info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Step the envs and replace their rewards. A step that only resets earns nothing."""
        self._rule.before_step()
        only_resets = self._only_resets
        observation, reward, terminated, truncated, info = super().step(actions)
        present = self._rule.present(observation)
        if not only_resets.all():
            reward = self._rule.reward(*self._slot_results(present, info))
        self._rule.see(present)
        return observation, np.where(only_resets, 0.0, reward), terminated, truncated, info

    def _slot_results(self, present: Observation, info: Any) -> tuple[dict[str, Any], np.ndarray]:
        """The part of `info` that says what the slot delivered, and the demand after it."""
        if isinstance(info, dict) and "final_obs" not in info:
            return info, present["demand"]
        # Where an env has already reset, its slot is in the final observation and, under a delay, the final info.
        rows = per_env(info, self.num_envs)
        demand = [
            (row["final_obs"] | row["final_info"])["demand"] if "final_obs" in row else now
            for row, now in zip(rows, present["demand"], strict=True)
        ]
        slots = [row.get("final_info", row) for row in rows]
        names = {"delivered_bits", "realtime_delivered_bits"}.intersection(*slots)
        return {name: np.array([slot[name] for slot in slots]) for name in names}, np.array(demand)
