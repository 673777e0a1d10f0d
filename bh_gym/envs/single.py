"""BeamHopping-v0."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np

from bh_gym.engine.actions.checks import whole_action
from bh_gym.envs.arguments import FIXED, check_calling_wrappers, warn_if_changed
from bh_gym.envs.base import SimulatedEnv, fork_rngs
from bh_gym.envs.batch import BeamHoppingVectorEnv
from bh_gym.envs.observation import Observation
from bh_gym.envs.observation.info import slot_info
from bh_gym.envs.observation.observer import Observer
from bh_gym.envs.observation.reward import collect_reward
from bh_gym.envs.options import check_reset_options, check_step_limit, step_limit_of_make
from bh_gym.envs.scene import scene_of
from bh_gym.errors import InputError, unknown_name, warn
from bh_gym.scenario.loading import ScenarioSource

_INT64 = np.dtype(np.int64)


class BeamHoppingEnv(SimulatedEnv, gymnasium.Env[Observation, np.ndarray]):
    """One satellite aims its K beams at N cells in each slot, to deliver the traffic that is queued for them.

    ## Action space
    The action is `MultiDiscrete([N] * K)`, the cell of each beam. A beam sends to the sink with the largest backlog in
    its cell, or to the one with the oldest real-time bit if there is one. If a cell is named twice, it is lit once and
    the spare beam stays dark.

    With `power="agent"`, the cells are followed by a level from 0 to `power_levels` for each beam, which asks for that
    share of the satellite's power. If the lit beams ask for more than there is, all are scaled down by the same factor.

    ## Observation space
    The observation is a `Dict` of 1-D float32 boxes. They hold each cell's demand, the backlog and gains of the sink
    that a beam would serve there, and the phase of the cycle. With the scenario field `neighbours`, the gains are only
    those from each cell's nearest cells. docs/env.md has the table of all keys.

    ## Rewards
    The reward is minus the SOD, which is Σ_n (delivered_n − demand_n)² over the cells, in Mbit². The scenario field
    `reward` can select the delay, the throughput, the loss or a function of your own instead.

    ## Starting state
    A reset draws new sinks and a point of the satellite's pass. The queues hold the first packets.

    ## Episode end
    The episode is truncated after `episode_slots` slots. It never terminates.

    ## Arguments
    - `scenario` is the name of a bundled scenario, the path of a TOML file, a `Scenario` or a dict of fields.
    - `power` is "optimized" if the env should find the best split of the power, or "equal". With many beams,
      "sparse" comes close to the best split in much less time. With "agent", the action sets the power.
    - `power_levels` is the number of steps into which `power="agent"` divides the power, 1000 by default.
    - `render_mode` is "rgb_array" for pictures as arrays, or "human" for a window.
    - Any other argument replaces the scenario's field of that name.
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
        self.action_space = self._action_layout.new_space()
        self.observation_space = self._observer.space(self._simulator)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As in Gymnasium, but with a warning for an argument of the env, which cannot change."""
        if name in FIXED and not force and not hasattr(self, name):  # a wrapper is about to keep it
            warn_if_changed(name, value, self._simulator)
        return super().set_wrapper_attr(name, value, force=force)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. The seed fixes its sinks, its pass and its traffic, whatever the agent then does."""
        check_reset_options(options)
        check_calling_wrappers(self, self._simulator)
        self._note_use()
        super().reset(seed=seed)
        self._simulator.reset([self.np_random])
        if self.render_mode == "human":
            self.render()
        return self._observer.observe(self._simulator), slot_info(self._simulator, is_batch=False)

    def step(self, action: np.ndarray) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Run one slot. A bad action raises `InputError` and changes nothing."""
        self._note_use()
        simulator = self._simulator
        limits = simulator.layout.limits
        is_ready = type(action) is np.ndarray and action.dtype is _INT64 and action.shape == limits.shape
        if not (is_ready and action.flags.carray):
            action = whole_action(action, simulator.layout)
        simulator.step(action[None])
        if self.render_mode == "human":
            self.render()
        observation, info = self._observer.observe(simulator), slot_info(simulator, is_batch=False)
        truncated = simulator.state.slot == simulator.scenario.episode_slots
        return observation, float(collect_reward(simulator, info, is_batch=False)), False, truncated, info

    def fork(self, seed: int | Sequence[int] | None = None, num_envs: int | None = None) -> Any:
        """Make an independent env in the same present state, on which a planner can try actions out.

        The fork has the same sinks, orbit, clock, queues and metrics so far, and it needs no reset. Its later arrivals
        and rain are drawn from `seed`, so it does not show the real future. With `num_envs` you get a batch of such
        envs. Env i then uses `seed + i`, or `seed[i]` if you give a list.
        """
        self._note_use()
        if num_envs is not None:
            if type(self).step is not BeamHoppingEnv.step:
                warn(f"A batch of forks does not run {type(self).__name__}.step. Fork without num_envs to keep it.")
            return self._batch_class._of_forks(self, seed, num_envs)
        (rng,) = fork_rngs(seed, 1)
        twin = self._twin([rng])
        twin.np_random = rng
        twin.render_mode = None if self.render_mode == "human" else self.render_mode  # a search must open no windows
        return twin

    def render(self) -> Any:
        """Draw the map after the last slot. The result is an RGB array, or None if it goes to a window."""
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
