"""What all of bh-gym's wrappers share."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from bh_gym.envs.base import CopiedWhole
from bh_gym.plain import plain


class SingleWrapper(CopiedWhole, gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """A wrapper of one env. It records its `arguments`, from which a dataset builds it again."""

    def __init__(self, env: gymnasium.Env, **arguments: Any) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, **plain(arguments))
        gymnasium.Wrapper.__init__(self, env)


class BatchWrapper(CopiedWhole, VectorWrapper):
    """A wrapper of a batch. It knows the envs whose next step ignores its action and only resets them."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._only_resets = np.zeros(env.num_envs, bool)
        self._resets_late = self.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP) is AutoresetMode.NEXT_STEP

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Reset the envs."""
        # Read the mask first, because Gymnasium's reset removes it from `options`.
        kept = ~np.asarray((options or {}).get("reset_mask", True), bool)
        result = super().reset(seed=seed, options=options)
        self._only_resets = self._only_resets & kept
        return result

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Step the envs."""
        observation, reward, terminated, truncated, info = super().step(actions)
        self._only_resets = (terminated | truncated) & self._resets_late
        return observation, reward, terminated, truncated, info

    def _ignored_actions(self) -> np.ndarray | None:
        """Actions for the inner batch if this step only resets all its envs, and otherwise None."""
        return np.zeros(self.env.action_space.shape or (), np.int64) if self._only_resets.all() else None
