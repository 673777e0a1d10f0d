"""One beam per step, for learners with a single discrete action."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from bh_gym.engine.actions.checks import as_indices, check_range
from bh_gym.engine.state import NONE
from bh_gym.envs.unwrap import layout_of, scenario_of
from bh_gym.errors import CannotRun
from bh_gym.physics.payload.bands import band_table
from bh_gym.wrappers.base import BatchWrapper, SingleWrapper
from bh_gym.wrappers.observations import change_final_observations


class _Picks:
    """The picks so far in this slot, for one env or a batch."""

    def __init__(self, env: Any, observation_space: Any, action_space: Any, batch: tuple[int, ...]) -> None:
        n_cells, n_beams = (scenario := scenario_of(env)).n_cells, scenario.all_beams
        self._layout = layout_of(env)
        if self._layout.by_sink or action_space != self._layout.new_space():
            raise CannotRun("DiscreteActions picks cells, so it cannot wrap the joint env or another action wrapper.")
        self._layout.check_targets_suffice("DiscreteActions")
        self._n_cells, self._n_marks, self._n_bands = (
            n_cells,
            scenario.n_satellites * n_cells,
            len(band_table(scenario)),
        )
        (first, stop), parts = band_table(scenario).T[..., None], np.arange(scenario.band_parts)
        self._has_part = (first <= parts) & (parts < stop)  # a row for each band
        self._first_mark = np.arange(n_beams) // scenario.n_beams * n_cells  # of the satellite of each beam
        self._sizes = {"picked_parts": scenario.band_parts * self._n_marks} if self._n_bands > 1 else {}
        self._sizes["picked"] = self._n_marks
        marks = {key: spaces.Box(0, 1, (size,), np.float32) for key, size in self._sizes.items()}
        self.observation_space: spaces.Space[Any]
        if isinstance(observation_space, spaces.Dict):
            self.observation_space = spaces.Dict(dict(sorted({**observation_space, **marks}.items())))
        else:
            self.observation_space = spaces.flatten_space(spaces.Tuple([observation_space, *marks.values()]))
        self.action_space = spaces.Discrete(self._n_bands * n_cells)
        self._batch, self._n_beams, self._limit = batch, n_beams, np.array([self._n_bands * n_cells])
        self.start(None)

    def start(self, observation: Any) -> None:
        self._seen, self._picks = observation, np.zeros((*self._batch, 0), np.int64)

    def add(self, action: Any) -> np.ndarray | None:
        """Returns the slot's action once it is complete."""
        if self._seen is None:
            raise gymnasium.error.ResetNeeded(
                "Call reset() before step(). DiscreteActions cannot start in mid-episode, so step a fork without it."
            )
        pick = as_indices(np.asarray(action)[..., None], (*self._batch, 1), self._limit)
        check_range(pick, self._limit)
        picks = np.concatenate([self._picks, pick], axis=-1)
        if picks.shape[-1] < self._n_beams:
            self._picks = picks
            return None
        bands, cells = np.divmod(picks, self._n_cells)  # not kept, so that a slot that fails can be tried again
        return self._layout.completed(np.concatenate([cells, bands], axis=-1) if self._n_bands > 1 else cells)

    def is_open(self) -> np.ndarray:
        """For each action, whether no satellite has picked its cell."""
        return np.tile(~_marked(self._picks % self._n_cells, self._n_cells), self._n_bands)

    def observation(self) -> Any:
        bands, cells = np.divmod(self._picks, self._n_cells)
        places = cells + self._first_mark[: cells.shape[-1]]
        marks = {"picked": _marked(places, self._n_marks)}
        if self._n_bands > 1:
            of_parts = np.where(self._has_part[bands], places[..., None], NONE).swapaxes(-1, -2)
            marks["picked_parts"] = _marked(of_parts, self._n_marks).reshape(*self._batch, -1)
        return self._joined(copy.deepcopy(self._seen), marks)

    def unmarked(self, observation: Any) -> Any:
        return self._joined(observation, {key: np.zeros(size) for key, size in self._sizes.items()})

    def _joined(self, observation: Any, marked: dict[str, np.ndarray]) -> Any:
        marks = {key: marked[key].astype(np.float32) for key in self._sizes}
        if isinstance(observation, dict):
            return observation | marks
        return np.concatenate([observation.reshape(*marks["picked"].shape[:-1], -1), *marks.values()], axis=-1)


def _marked(places: np.ndarray, size: int) -> np.ndarray:
    return np.asarray((places[..., None] == np.arange(size)).any(axis=-2))


def _keep_demand(no_slot: Any, info: Any) -> None:
    """Under a delay, `info` holds the present demand, also between slots."""
    for kept, new in zip(no_slot, info, strict=True) if isinstance(info, list) else [(no_slot, info)]:
        if "demand" in new:
            kept["demand"] = new["demand"].copy()


class DiscreteActions(SingleWrapper):
    """Choose one beam's cell in each step, for learners with a single discrete action, such as DQN and `MaskablePPO`.

    With K beams, a slot takes K steps. Only the last of them runs the slot and earns a reward, so the learner needs a
    discount above 0. The observation gains `picked`, which marks the cells chosen so far. In a flat observation those
    marks come at the end.

    With M satellites, a slot takes M·K steps, and the first satellite's beams come first. `picked` then has N marks for
    each satellite.

    With `band_parts`, a step also chooses the beam's band. For N cells, the action b · N + n means cell n on row b of
    `env.unwrapped.bands`. The key `picked_parts` then holds a copy of `picked` for each part of the band, with only
    the beams that use that part. In a flat observation it comes just before `picked`.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self._picks = _Picks(env, env.observation_space, env.action_space, ())
        self.observation_space, self.action_space = self._picks.observation_space, self._picks.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Reset the env."""
        observation, info = super().reset(seed=seed, options=options)
        self._picks.start(observation)
        self._no_slot = copy.deepcopy(info)
        return self._picks.observation(), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Pick a cell. One that is picked twice leaves a beam dark."""
        if (cells := self._picks.add(action)) is None:
            return self._picks.observation(), 0.0, False, False, copy.deepcopy(self._no_slot)
        observation, reward, terminated, truncated, info = super().step(cells)
        _keep_demand(self._no_slot, info)
        self._picks.start(observation)
        return self._picks.observation(), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """An array with True for each action whose cell has not been picked in this slot."""
        return self._picks.is_open()


class VectorDiscreteActions(BatchWrapper):
    """`DiscreteActions` for a batch whose episodes end together."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._picks = _Picks(env, env.single_observation_space, env.single_action_space, (env.num_envs,))
        self.single_observation_space = self._picks.observation_space
        self.single_action_space = self._picks.action_space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Reset the envs."""
        observation, info = super().reset(seed=seed, options=options)
        self._picks.start(observation)
        self._no_slot = copy.deepcopy(info)
        return self._picks.observation(), info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Pick a cell in each env."""
        ignored = self._ignored_actions()
        cells = self._picks.add(actions) if ignored is None else ignored
        if cells is None:
            terminated, truncated = np.zeros((2, self.num_envs), bool)
            no_slot = copy.deepcopy(self._no_slot)
            return self._picks.observation(), np.zeros(self.num_envs), terminated, truncated, no_slot
        observation, reward, terminated, truncated, info = super().step(cells)
        self._picks.start(observation)
        _keep_demand(self._no_slot, info)
        change_final_observations(info, self._picks.unmarked)
        return self._picks.observation(), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """A row for each env, with True for each action whose cell has not been picked in this slot."""
        return self._picks.is_open()
