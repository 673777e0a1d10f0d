"""The batched envs as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from bh_gym.envs.arguments import FIXED, warn_if_changed
from bh_gym.envs.base import SimulatedEnv
from bh_gym.envs.infos import per_env
from bh_gym.envs.options import check_reset_options
from bh_gym.errors import InputError, require_extra, warn

require_extra("train", "bh_gym.sb3", "stable_baselines3")

from stable_baselines3.common.vec_env.base_vec_env import (  # noqa: E402
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

__all__ = ["SB3VecEnv"]
# Methods that change nothing, and for a batch give a row per env.
_BY_ROW = "metrics", "distributions", "places", "action_masks"


def _of_singles(batch: VectorEnv) -> Any:
    """Gymnasium's sync or async batch, if that is what lies under the wrappers."""
    return batch.unwrapped if hasattr(batch.unwrapped, "call") else None


def _holder(batch: Any, name: str) -> Any:
    """The outermost layer of a batch with this attribute, or None."""
    while batch is not None and not hasattr(batch, name):
        batch = getattr(batch, "env", None)
    return batch


def _attribute(batch: VectorEnv, name: str) -> Sequence[Any]:
    # An async batch shuts down if it is asked for what its envs lack.
    if (singles := _of_singles(batch)) and all(singles.call("has_wrapper_attr", name)):
        return singles.get_attr(name)
    return [getattr(_holder(batch, name) or batch, name)] * batch.num_envs


def _warn_in_this_process(singles: Any, name: str, value: Any) -> None:
    """The envs of an async batch warn of a changed argument in their own processes, where the caller may not see it."""
    belongs_to_wrapper = not hasattr(SimulatedEnv, name) and all(singles.call("has_wrapper_attr", name))
    if not belongs_to_wrapper:
        warn_if_changed(name, value, singles.get_attr("_simulator")[0])


class SB3VecEnv(VecEnv):
    """Let Stable-Baselines3 train on a batch, as in `SB3VecEnv(gym.make_vec("BeamHopping-v0", num_envs=64))`.

    You can pass several batches, such as one for each load, and the learner sees them as one. They need the same
    numbers of cells and beams. The observation keeps only the keys that all of them have.
    """

    def __init__(self, *batches: VectorEnv) -> None:
        if not batches or not all(isinstance(batch, VectorEnv) for batch in batches):
            raise InputError('SB3VecEnv takes batched envs: gym.make_vec("BeamHopping-v0", num_envs=8).')
        if any(batch.single_action_space != batches[0].single_action_space for batch in batches):
            raise InputError("Envs that train together need the same numbers of cells, beams and sinks.")
        if any(isinstance(batch.unwrapped, SimulatedEnv) and batch.unwrapped._observer.shares for batch in batches):
            raise InputError("Leave out copy=False: the next step may overwrite what Stable-Baselines3 has to store.")
        self._batches = batches
        self._owners = [(batch, env) for batch in batches for env in range(batch.num_envs)]
        self._ends = np.cumsum([batch.num_envs for batch in batches])[:-1]
        spaces: list[Any] = [batch.single_observation_space for batch in batches]
        shared = spaces[0]
        if len(spaces) > 1 and isinstance(shared, gymnasium.spaces.Dict):
            if any(space.spaces.get("neighbour_gain") != shared.spaces.get("neighbour_gain") for space in spaces):
                raise InputError("Envs that train together need the same cells and the same field neighbours.")
            shared = gymnasium.spaces.Dict({key: shared[key] for key in shared if all(key in s.spaces for s in spaces)})
            if left_out := sorted({key for space in spaces for key in space.spaces} - shared.spaces.keys()):
                warn(f"Not all of these envs show {', '.join(left_out)}, so the learner sees that in none.")
            if any(space[key].shape != shared[key].shape for space in spaces for key in shared):
                raise InputError("Envs that train together need the same numbers of cells, satellites and sinks.")
        self._own_attributes: list[dict[str, Any]] = [{} for _ in self._owners]  # set on some envs of a batch only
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
        for options in self._options:
            check_reset_options(options)
        self._reset_seeds()
        self._reset_options()
        observations, self.reset_infos = [], []
        for batch, part in zip(self._batches, seeds, strict=True):
            observation, info = batch.reset(seed=part)
            observations.append(observation)
            self.reset_infos += per_env(info, batch.num_envs)
        return self._join(observations)

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Run a slot. As SB3 expects, an episode that ends is reset within the same step."""
        observations, rewards, dones = [], [], []
        infos: list[dict[str, Any]] = []
        for batch, actions in zip(self._batches, np.split(self._actions, self._ends), strict=True):
            observation, reward, terminated, truncated, info = batch.step(actions)
            rows, done = per_env(info, batch.num_envs), terminated | truncated
            for env, row in enumerate(rows):
                row["TimeLimit.truncated"] = bool(truncated[env] and not terminated[env])
                if done[env]:
                    row |= row.pop("final_info", {})
                    row["terminal_observation"] = self._last_seen(observation, env, row.pop("final_obs", None))
            if done.any() and batch.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
                observation, info = batch.reset(options=None if done.all() else {"reset_mask": done})
            if done.any():
                self._keep_reset_infos(len(infos), per_env(info, batch.num_envs), done)
            observations.append(observation)
            rewards.append(reward)
            dones.append(done)
            infos += rows
        return (
            self._join(observations),
            np.concatenate(rewards, dtype=np.float32),
            np.concatenate(dones),
            infos,
        )

    def _keep_reset_infos(self, first: int, rows: list[dict[str, Any]], done: np.ndarray) -> None:
        for env in np.flatnonzero(done):
            # After a same-step autoreset, the row also holds the last slot's keys.
            keys = self.reset_infos[first + env].keys() & rows[env].keys()
            self.reset_infos[first + env] = {key: rows[env][key] for key in keys}

    def get_images(self) -> Sequence[np.ndarray | None]:
        """A picture of each env. The batches must have been made with `render_mode="rgb_array"`."""
        if self.render_mode != "rgb_array":
            warn('These envs give no pictures. Pass render_mode="rgb_array" to gym.make_vec.')
            return [None] * self.num_envs
        frames: Any = [batch.render() for batch in self._batches]
        return [frame for part in frames for frame in part]

    def _last_seen(self, observation: Any, env: int, final: Any) -> Any:
        """A copy of an env's last observation, which a same-step autoreset has moved to `final`."""
        if not self._keys:
            return np.array(observation[env] if final is None else final)
        return {key: np.array(observation[key][env] if final is None else final[key]) for key in self._keys}

    def close(self) -> None:
        """Close every batch."""
        for batch in self._batches:
            batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each env, such as "scenario"."""
        chosen = [(self._own_attributes[index], *self._owners[index]) for index in self._get_indices(indices)]
        asked = {id(batch): batch for own, batch, _ in chosen if attr_name not in own}
        shared = {key: _attribute(batch, attr_name) for key, batch in asked.items()}
        return [own[attr_name] if attr_name in own else shared[id(batch)][env] for own, batch, env in chosen]

    def has_attr(self, attr_name: str) -> bool:
        """Whether every env has it."""
        return all(attr_name in own for own in self._own_attributes) or all(
            _holder(batch, attr_name)
            or (_of_singles(batch) and all(_of_singles(batch).call("has_wrapper_attr", attr_name)))
            for batch in self._batches
        )

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of these envs. bh-gym's own batch is one object, so it gets only what all its envs get."""
        chosen = [self._owners[index] for index in self._get_indices(indices)]
        for batch in self._batches:
            if envs := {env for owner, env in chosen if owner is batch}:
                if (singles := _of_singles(batch)) is None:
                    self._set_in_own_batch(batch, envs, attr_name, value)
                    continue
                if attr_name in FIXED and isinstance(singles, gymnasium.vector.AsyncVectorEnv):
                    _warn_in_this_process(singles, attr_name, value)
                old = singles.get_attr(attr_name) if len(envs) < batch.num_envs else ()
                singles.set_attr(attr_name, [value if env in envs else old[env] for env in range(batch.num_envs)])

    def _set_in_own_batch(self, batch: VectorEnv, envs: set[int], name: str, value: Any) -> None:
        is_for_all = len(envs) == batch.num_envs or name in FIXED  # the batch warns that such a name has no effect
        if is_for_all:
            setattr(batch.unwrapped, name, value)
        for own, (owner, env) in zip(self._own_attributes, self._owners, strict=True):
            if owner is batch and is_for_all:
                own.pop(name, None)
            elif owner is batch and env in envs:
                own[name] = value

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Each env's `metrics`, `distributions`, `places` or `action_masks`. A sync or async batch takes any method."""

        def call(batch: VectorEnv) -> Sequence[Any]:
            if method_name in _BY_ROW and (holder := _holder(batch, method_name)):
                rows = getattr(holder, method_name)(*args, **kwargs)
                return per_env(rows, batch.num_envs) if isinstance(rows, dict) else rows
            if (singles := _of_singles(batch)) and (indices is None or method_name in _BY_ROW):
                return singles.call(method_name, *args, **kwargs)
            raise InputError(f"A batched env cannot call {method_name} on one env. Use SB3's DummyVecEnv for that.")

        return self._ask(indices, call)

    def _ask(self, indices: VecEnvIndices, question: Callable[[VectorEnv], Sequence[Any]]) -> list[Any]:
        answers = [answer for batch in self._batches for answer in question(batch)]
        return [answers[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """Always False: single-env wrappers do not apply to a batch."""
        return [False for _ in self._get_indices(indices)]
