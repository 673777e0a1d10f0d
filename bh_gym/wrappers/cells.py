"""An observation with the same columns in every scenario."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from bh_gym.agents.built_in import as_batch
from bh_gym.agents.clock import Now
from bh_gym.agents.generalist.view import CellView
from bh_gym.envs.observation import Observation, is_unscaled, single_observations
from bh_gym.envs.unwrap import last_observation, moment_of, scenario_of, space_of
from bh_gym.errors import InputError, warn
from bh_gym.wrappers.base import BatchWrapper, SingleWrapper
from bh_gym.wrappers.observations import change_final_observations


class _Episodes:
    """A `CellView` of some envs whose episodes begin together, and the slot that they have reached."""

    def __init__(self, env: Any) -> None:
        space, own = space_of(env, "observation"), space_of(env.unwrapped, "observation")
        shapes = {key: box.shape for key, box in getattr(space, "spaces", {}).items()}
        if not (is_unscaled(space) and all(shapes.get(key) == box.shape for key, box in own.items())):
            raise InputError("CellObservation reads the env's own observation. Apply it before others that change it.")
        self.view, self.slot = CellView(scenario_of(env)), None
        self._last: Observation = {}

    def join(self, batch: Observation, slot: int) -> None:
        """Begin at this slot. A fork does so without a reset."""
        if slot:
            warn(
                "This CellObservation begins in the middle of an episode, so its means lack the earlier slots. Call "
                "reset() first, or make a deep copy of a wrapped env."
            )
        self._see(batch, slot, is_new=True)

    def advance(self, batch: Observation) -> None:
        """Take in the next slot."""
        assert self.slot is not None
        self._see(batch, self.slot + 1, is_new=False)

    def _see(self, batch: Observation, slot: Any, is_new: bool) -> None:
        per_env, self.slot = (len(batch["demand"]), 1), slot
        self._last = self.view(batch, Now(np.full(per_env, slot), np.full(per_env, is_new)))

    def observation(self) -> Observation:
        """The last observation, in arrays that belong to the caller."""
        return {key: values.copy() for key, values in self._last.items()}

    def only_observation(self) -> Observation:
        """The same for one env."""
        return single_observations(self.observation())[0]


class CellObservation(SingleWrapper):
    """Show a table with a row for each cell, whose columns mean the same in every scenario.

    A network that reads each row by itself then fits any number of cells, and can learn several tasks at once. The
    table is the key `cells`, and its numbers lie from 0 to 1. Further keys give each cell's `neighbours` and the gains
    between them. docs/wrappers.md lists all keys and columns.

    Some columns are means over the episode so far, so the wrapper has to see every step.

    Attributes:
        columns: The names of the table's columns, in order.
    """

    columns = CellView.columns

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self._episodes = _Episodes(env)
        self.observation_space = self._episodes.view.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env, and forget the last episode."""
        observation, info = super().reset(seed=seed, options=options)
        self._episodes.join(as_batch(observation), 0)
        return self._episodes.only_observation(), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env."""
        if self._episodes.slot is None:
            self._episodes.join(as_batch(last_observation(self.env)), moment_of(self.env).slots[0])
        observation, reward, terminated, truncated, info = super().step(action)
        self._episodes.advance(as_batch(observation))
        return self._episodes.only_observation(), reward, terminated, truncated, info


class VectorCellObservation(BatchWrapper):
    """`CellObservation` for a batch."""

    columns = CellView.columns

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        # The envs of our own batch reset together. Those of Gymnasium's sync and async batches need not.
        size = 1 if hasattr(env.unwrapped, "call") else env.num_envs
        self._groups = {first: _Episodes(env) for first in range(0, env.num_envs, size)}
        self._size, self.single_observation_space = size, self._groups[0].view.space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def _rows(self, batch: Observation, first: int) -> Observation:
        return {key: rows[first : first + self._size] for key, rows in batch.items()}

    def _observation(self) -> Observation:
        first, *others = (group.observation() for group in self._groups.values())
        if not others:
            return first
        return {key: np.concatenate([first[key], *(other[key] for other in others)]) for key in first}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Reset the envs, and forget their last episodes."""
        is_reset = np.broadcast_to((options or {}).get("reset_mask", True), self.num_envs)
        observation, info = super().reset(seed=seed, options=options)
        for first, group in self._groups.items():
            if is_reset[first]:
                group.join(self._rows(observation, first), 0)
        return self._observation(), info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Step the envs."""
        for first, group in self._groups.items():
            if group.slot is None:
                group.join(self._rows(last_observation(self.env), first), moment_of(self.env).slots[first])
        only_resets = self._only_resets
        observation, reward, terminated, truncated, info = super().step(actions)
        has_restarted = only_resets | self._change_finals(info)
        for first, group in self._groups.items():
            rows = self._rows(observation, first)
            group.join(rows, 0) if has_restarted[first] else group.advance(rows)
        return self._observation(), reward, terminated, truncated, info

    def _change_finals(self, info: Any) -> np.ndarray:
        """Give the new form to the last observations that a same-step autoreset has put in `info`. Says who has one."""
        is_list = isinstance(info, list)
        has_final = np.array(["final_obs" in row for row in info] if is_list else info.get("_final_obs", False))
        if not has_final.any():
            return has_final
        finals, changed = [row.get("final_obs") for row in info] if is_list else info["final_obs"], []
        for first, group in self._groups.items():
            if has_final[first]:
                own = finals[first : first + self._size]
                group.advance({key: np.stack([final[key] for final in own]) for key in own[0]})
                changed += single_observations(group.observation())
        change_final_observations(info, lambda _: changed.pop(0))
        return has_final
