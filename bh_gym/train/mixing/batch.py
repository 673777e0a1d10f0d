"""One batch over scenarios of different sizes."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from bh_gym.agents.base import Agent, env_id_for
from bh_gym.agents.generalist.view import NO_BEAM, cell_space, n_neighbours_of
from bh_gym.agents.references import reference_power
from bh_gym.engine.actions.checks import DARK, as_indices, check_range
from bh_gym.envs.arguments import BATCH_ARGUMENTS
from bh_gym.envs.base import CopiedWhole
from bh_gym.envs.batch import seed_of_each
from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import layout_of
from bh_gym.errors import InputError, check_number
from bh_gym.plain import is_list
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import load_scenario
from bh_gym.train.mixing.teacher import Taught, without_padding
from bh_gym.wrappers import VectorCellObservation
from bh_gym.wrappers.observations import change_final_observations

MAX_ENVS, MAX_OBSERVATION_BYTES = 100_000, 1e9
_ARGUMENTS = ("autoreset_mode", "max_episode_steps", *BATCH_ARGUMENTS)  # of a batch, beside the scenario's fields


def padded(values: np.ndarray, shape: Sequence[int], fill: Any = 0) -> np.ndarray:
    """The array, made as large as `shape` by adding entries at the end of each axis."""
    if values.shape == tuple(shape):
        return values
    result = np.full(shape, fill, values.dtype)
    result[tuple(map(slice, values.shape))] = values
    return result


def _loaded(source: Any, fields: dict[str, Any]) -> Scenario:
    if source == "unseen":
        raise InputError('The task unseen has another scenario on each seed. Give bh_gym.load_task("unseen", seed).')
    return load_scenario(source, **fields)


def _joined(parts: Sequence[dict[str, Any]], sizes: Sequence[int]) -> dict[str, Any]:
    """Several batches' dicts of rows as one. A batch that lacks a key gets zeros, which in a mask are false."""
    joined: dict[str, Any] = {}
    for key in dict.fromkeys(key for part in parts for key in part):
        present = [part[key] for part in parts if key in part]
        if isinstance(present[0], dict):
            joined[key] = _joined([part.get(key, {}) for part in parts], sizes)
            continue
        shape, fill = np.max([rows.shape for rows in present], axis=0)[1:], None if present[0].dtype == object else 0
        rows = (part.get(key, present[0][:0]) for part in parts)
        joined[key] = np.concatenate([padded(own, (size, *shape), fill) for own, size in zip(rows, sizes, strict=True)])
    return joined


class _Padded(VectorWrapper):
    """The envs of one scenario, with the spaces of the whole mix."""

    def __init__(self, env: VectorEnv, space: spaces.Dict, action_space: spaces.MultiDiscrete) -> None:
        super().__init__(env)
        self._layout, self._shapes = layout_of(env), {key: box.shape or () for key, box in space.items()}
        self.single_observation_space, self.observation_space = space, batch_space(space, env.num_envs)
        self.single_action_space, self.action_space = action_space, batch_space(action_space, env.num_envs)

    def _padded(self, observation: Observation, *n_envs: int) -> Observation:
        fills = {"beam_satellite": NO_BEAM}
        return {key: padded(observation[key], n_envs + shape, fills.get(key, 0)) for key, shape in self._shapes.items()}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        observation, info = super().reset(seed=seed, options=options)
        return self._padded(observation, self.num_envs), info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        observation, reward, terminated, truncated, info = super().step(without_padding(actions, self._layout))
        change_final_observations(info, self._padded)
        return self._padded(observation, self.num_envs), reward, terminated, truncated, info


class MixedBatch(CopiedWhole, VectorEnv):
    """A batch of padded envs. The docstring of `bh_gym.mixed_batch` describes it."""

    columns = VectorCellObservation.columns
    single_observation_space: spaces.Dict
    single_action_space: spaces.MultiDiscrete

    def __init__(
        self,
        sources: Any,
        num_envs: int,
        power: str | None,
        teacher: Any,
        reward_wrapper: Callable[[VectorEnv], VectorEnv] | None,
        arguments: dict[str, Any],
    ) -> None:
        options = {name: arguments.pop(name) for name in _ARGUMENTS if name in arguments}
        scenarios = [_loaded(source, arguments) for source in (sources if is_list(sources) else [sources])]
        check_number("num_envs", num_envs, 1, MAX_ENVS, whole=True)
        if not scenarios:
            raise InputError('The list of scenarios is empty. Give at least one, such as ["paper", "hotspot"].')
        if len(scenarios) > num_envs:
            raise InputError(f"Each scenario needs an env of its own, so raise num_envs to at least {len(scenarios)}.")
        self.num_envs, self.has_teacher = int(num_envs), teacher is not None
        self._set_spaces(scenarios)
        self._sizes = [len(share) for share in np.array_split(range(self.num_envs), len(scenarios))]
        self.parts: list[Any] = []  # a padded batch for each scenario
        for scenario, size in zip(scenarios, self._sizes, strict=True):
            rule = reference_power(scenario) if power in (None, "reference") else power
            envs = gymnasium.make_vec(
                env_id_for(scenario, Agent.env_id), size, scenario=scenario, power=rule, **options
            )
            layout_of(envs).check_targets_suffice("mixed_batch")
            layout_of(envs).check_no_bands("mixed_batch")
            envs = envs if teacher is None else Taught(envs, teacher)
            envs = VectorCellObservation(reward_wrapper(envs) if reward_wrapper else envs)
            self.parts.append(_Padded(envs, self.single_observation_space, self.single_action_space))
        self.scenarios = tuple(each for each, size in zip(scenarios, self._sizes, strict=True) for _ in range(size))
        self.metadata = {"autoreset_mode": self.parts[0].metadata["autoreset_mode"]}
        if len(rules := {part.unwrapped.power for part in self.parts}) == 1:
            self.power = rules.pop()  # a model that is trained here is then scored under it

    def _set_spaces(self, scenarios: list[Scenario]) -> None:
        sizes = [(s.n_cells, n_neighbours_of(s), s.n_satellites, s.all_beams) for s in scenarios]
        n_cells, n_neighbours, n_satellites, all_beams = map(max, zip(*sizes, strict=True))
        n_bytes = 4 * self.num_envs * n_cells * (n_neighbours * (n_satellites + 1) + len(self.columns))
        if n_bytes > MAX_OBSERVATION_BYTES:
            raise InputError(
                f"An observation of this mix would take {n_bytes / 1e9:.1f} GB, and the limit is "
                f"{MAX_OBSERVATION_BYTES / 1e9:g} GB. Lower num_envs, or give the largest scenario a batch of its own."
            )
        self.single_observation_space = cell_space(n_cells, n_neighbours, n_satellites, all_beams)
        self.single_action_space = spaces.MultiDiscrete([n_cells] * all_beams)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def _split(self, rows: Any) -> list[np.ndarray]:
        return np.split(rows, np.cumsum(self._sizes)[:-1])

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every env. `seed` is a list, or a number that counts up from env to env."""
        seeds, results = seed_of_each(seed, self.num_envs), []
        if np.shape(mask := (options or {}).get("reset_mask", True)) not in ((), (self.num_envs,)):
            raise InputError(f"reset_mask must have one entry for each of the {self.num_envs} envs, not {mask!r}.")
        masks = self._split(np.broadcast_to(mask, self.num_envs))
        if any(own.any() and not own.all() for own in masks):
            raise InputError("The envs of one scenario reset together, so give them the same entry in reset_mask.")
        for part, own, mask in zip(self.parts, self._split(np.array(seeds, object)), masks, strict=True):
            results.append(part.reset(seed=own.tolist(), options=(options or {}) | {"reset_mask": mask}))
        observations, infos = zip(*results, strict=True)
        return _joined(observations, self._sizes), _joined(infos, self._sizes)

    def step(self, actions: Any) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Run one slot in every env. Each scenario's episodes end and restart by themselves."""
        limits = self.single_action_space.nvec
        actions = as_indices(actions, (self.num_envs, len(limits)), limits)
        check_range(np.where(actions == DARK, 0, actions), limits)  # so that one bad action changes no env
        results = [part.step(own) for part, own in zip(self.parts, self._split(actions), strict=True)]
        observations, rewards, terminated, truncated, infos = zip(*results, strict=True)
        flat = np.concatenate(rewards), np.concatenate(terminated), np.concatenate(truncated)
        return _joined(observations, self._sizes), *flat, _joined(infos, self._sizes)

    def close_extras(self, **kwargs: Any) -> None:
        """Close each scenario's batch."""
        for part in self.parts:
            part.close(**kwargs)

    def metrics(self) -> dict[str, np.ndarray]:
        """Each env's metrics, of those that all the scenarios have."""
        parts = [part.unwrapped.metrics() for part in self.parts]
        return {key: rows for key, rows in _joined(parts, self._sizes).items() if all(key in part for part in parts)}
