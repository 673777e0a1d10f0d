"""BeamHopping-v0."""

import os
from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np

from bh_gym.engine.actions import as_indices
from bh_gym.envs.base import SimulatedEnv, fork_rngs
from bh_gym.envs.batch import BeamHoppingVectorEnv
from bh_gym.envs.observation import Observation
from bh_gym.envs.observation.info import slot_info, slot_reward
from bh_gym.envs.observation.observer import Observer
from bh_gym.envs.options import check_reset_options, check_step_limit, step_limit_of_make
from bh_gym.envs.scene import scene_of
from bh_gym.errors import InputError, unknown_name, warn
from bh_gym.scenario.loading import ScenarioSource

_INT64 = np.dtype(np.int64)


class BeamHoppingEnv(SimulatedEnv, gymnasium.Env[Observation, np.ndarray]):
    """A LEO satellite lights K of N cells in each slot, to meet the traffic queued for them.

    ## Action space
    `MultiDiscrete([N] * K)`: the cell of each beam. A cell named twice is lit once, and the spare
    beam stays dark. Each lit cell serves its sink with the largest backlog.

    ## Observation space
    A `Dict` of 1-D float32 boxes, which hold each cell's demand, its served sink's backlog and gains, and the phase of
    the cycle. Some scenario fields add keys. docs/env.md has the table of all keys.

    ## Rewards
    −SOD = −Σ_n (delivered_n − demand_n)², in Mbit². The `reward` field offers delay and throughput.

    ## Starting state
    New sinks, a random point of the pass, and queues that hold the first arrival.

    ## Episode end
    Truncation after `episode_slots` slots. It never terminates.

    ## Arguments
    - `scenario`: a bundled name, a TOML path or a `Scenario`.
    - `power`: "optimized" (the interior point of eq. 14) or "equal" (P_max/K per beam).
    - `render_mode`: "rgb_array" for frames, or "human" for a window.
    - Any `Scenario` field, which overrides the scenario's.
    """

    metadata: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 10}  # noqa: RUF012  (Gymnasium's convention)

    _batch_class: ClassVar = BeamHoppingVectorEnv

    def __init__(
        self,
        scenario: ScenarioSource = "paper",
        power: str = "optimized",
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise unknown_name("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._renderer: Any = None
        self._simulator = self._new_simulator(1, scenario, power, fields)
        check_step_limit(step_limit_of_make(), self.scenario)
        self._observer = Observer(self._simulator, is_batch=False)
        self.action_space = gymnasium.spaces.MultiDiscrete(self._simulator.action_limits)
        self.observation_space = self._observer.space(self._simulator)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "spec" and value is not None:  # Minari stores the arguments as JSON, which has no paths
            value.kwargs = {key: os.fspath(v) if isinstance(v, os.PathLike) else v for key, v in value.kwargs.items()}
        super().__setattr__(name, value)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. The seed fixes sinks, pass and arrivals, whatever the actions are."""
        check_reset_options(options)
        super().reset(seed=seed)
        self._simulator.reset([self.np_random])
        if self.render_mode == "human":
            self.render()
        return self._observer.observe(self._simulator), slot_info(self._simulator, is_batch=False)

    def step(self, action: np.ndarray) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Run one slot. A bad action raises `InputError` and changes nothing."""
        simulator = self._simulator
        limits = simulator.action_limits
        is_ready = type(action) is np.ndarray and action.dtype is _INT64 and action.shape == limits.shape
        if not (is_ready and action.flags.carray):
            action = as_indices(action, limits.shape, limits)
        simulator.step(action[None])
        if self.render_mode == "human":
            self.render()
        observation, info = self._observer.observe(simulator), slot_info(simulator, is_batch=False)
        truncated = simulator.state.slot == simulator.scenario.episode_slots
        return observation, float(slot_reward(simulator, info, is_batch=False)), False, truncated, info

    def fork(self, seed: int | Sequence[int] | None = None, num_envs: int | None = None) -> Any:
        """An independent env in the same present state, for a planner that tries actions out. It needs no reset.

        It has the same sinks, orbit, clock, queues and metrics so far. Its later arrivals and fades are drawn from
        `seed`, so it does not show the real future. With `num_envs` it is a batch of such envs. Env i then uses
        `seed + i`, or `seed[i]` if that is a list.
        """
        if num_envs is not None:
            if type(self).step is not BeamHoppingEnv.step:
                warn(f"A batch of forks does not run {type(self).__name__}.step. Fork without num_envs to keep it.")
            return self._batch_class._of_forks(self._simulator, seed, num_envs)
        (rng,) = fork_rngs(seed, 1)
        twin = self._twin([rng])
        twin.np_random = rng
        twin.render_mode = None if self.render_mode == "human" else self.render_mode  # a search must open no windows
        return twin

    def render(self) -> Any:
        """The map after the last slot: an RGB array, or None when it goes to the window."""
        if self.render_mode is None or not self._simulator.state.episodes:
            raise InputError('To render, make the env with render_mode="rgb_array" or "human", and reset it.')
        if self._renderer is None:
            from bh_gym.envs.render import Renderer

            self._renderer = Renderer(self._simulator.world, [""], window=self.render_mode == "human")
        return self._renderer.draw([scene_of(self._simulator)])

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_renderer": None}  # a copy draws its own figure
