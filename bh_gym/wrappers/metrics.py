"""An episode's metrics in `info`, where an autoreset cannot lose them."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from bh_gym.errors import InputError
from bh_gym.wrappers.base import BatchWrapper, SingleWrapper


class EpisodeMetrics(SingleWrapper):
    """Put the episode's metrics into `info["metrics"]` on its last step, where an automatic reset cannot lose them."""

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env."""
        observation, reward, terminated, truncated, info = super().step(action)
        if terminated or truncated:
            info = info | {"metrics": self.env.get_wrapper_attr("metrics")()}
        return observation, reward, terminated, truncated, info


class VectorEpisodeMetrics(BatchWrapper):
    """`EpisodeMetrics` for Gymnasium's sync and async batches. bh-gym's own batch does this without a wrapper."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._call = getattr(env.unwrapped, "call", None)
        if self._call and env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            raise InputError("These envs reset before a wrapper can ask. Give make_vec wrappers=[EpisodeMetrics].")

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Step the envs."""
        observation, reward, terminated, truncated, info = super().step(actions)
        if self._call and (ended := np.flatnonzero(terminated | truncated).tolist()):
            metrics = self._call("metrics")
            for env in ended:
                if isinstance(info, list):
                    info[env]["metrics"] = metrics[env]
                else:
                    info = self._add_info(info, {"metrics": metrics[env]}, env)
        return observation, reward, terminated, truncated, info
