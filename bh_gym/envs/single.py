"""BeamHopping-v0."""

import os
from typing import Any

import gymnasium
import numpy as np

from bh_gym.engine.actions import as_indices
from bh_gym.engine.metrics import episode_metrics
from bh_gym.engine.outcome import DELIVERED_BITS, POWER_W, SINR, SOD, STATUS
from bh_gym.engine.simulator import new_simulator
from bh_gym.envs.observation import Observation, Observer, observation_space
from bh_gym.envs.options import check_reset_options, check_step_limit, step_limit_of_make
from bh_gym.errors import InputError, unknown_name
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import ScenarioSource

_INT64 = np.dtype(np.int64)


class BeamHoppingEnv(gymnasium.Env[Observation, np.ndarray]):
    """A LEO satellite lights K of N cells in each slot, to meet the traffic queued for them.

    ## Action space
    `MultiDiscrete([N] * K)`: the cell of each beam. A cell named twice is lit once, and the spare
    beam stays dark. Each lit cell serves its sink with the largest backlog.

    ## Observation space
    A `Dict` of 1-D float32 boxes:
    - `demand` (N): each cell's unmet demand, Mbit.
    - `sink_demand` (N): the backlog of the sink it would serve, Mbit.
    - `gain` (N·N, row-major): entry n, m is the SNR at that sink of a P_max/K beam aimed at cell m.
    - `cycle_phase` (1): the share of the cycle that has passed. Packets arrive at 0.
    - `age` (N), with a lifetime, the delay reward or `observe_age`: the cell's oldest bit, ms.
    - `dark_slots` (N), with `switch_loss` or `revisit_ms`: the slots since each cell was lit.
    - `lit_since` (N), with `state_delay_slots`: how often each has been lit since the state shown.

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

    _by_sink = _shows_fleet = False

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
        self._simulator = new_simulator(1, scenario, power, self._by_sink, fields, self._shows_fleet)
        check_step_limit(step_limit_of_make(), self.scenario)
        self._observe = Observer(self._simulator, 0, self._shows_fleet)
        self.action_space = gymnasium.spaces.MultiDiscrete(self._simulator.action_limits)
        self.observation_space = observation_space(self._simulator, self._shows_fleet)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "spec" and value is not None:  # Minari stores the arguments as JSON, which has no paths
            value.kwargs = {key: os.fspath(v) if isinstance(v, os.PathLike) else v for key, v in value.kwargs.items()}
        super().__setattr__(name, value)

    @property
    def scenario(self) -> Scenario:
        """The parameters of this env."""
        return self._simulator.scenario

    @property
    def power(self) -> str:
        """The rule that sets the beams' power."""
        return self._simulator.power

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. The seed fixes sinks, pass and arrivals, whatever the actions are."""
        check_reset_options(options)
        super().reset(seed=seed)
        self._simulator.reset([self.np_random])
        if self.render_mode == "human":
            self.render()
        return self._observe(), self._info()

    def step(self, action: np.ndarray) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Run one slot. A bad action raises `InputError` and changes nothing."""
        simulator = self._simulator
        limits = simulator.action_limits
        if not (type(action) is np.ndarray and action.dtype is _INT64 and action.shape == limits.shape):
            action = as_indices(action, limits.shape, limits)
        simulator.step(action[None].copy())
        if self.render_mode == "human":
            self.render()
        return self._observe(), simulator.reward(), False, not simulator.running, self._info()

    def _info(self) -> dict[str, Any]:
        """What the last slot did. After a reset, all of it is zero."""
        outcome = self._simulator.outcome
        per_cell, per_env = outcome.per_cell.copy(), outcome.per_env
        info = {
            "sod": per_env.item(0, SOD),
            "delivered_bits": per_cell[DELIVERED_BITS, 0],
            "power_w": per_cell[POWER_W, 0],
            "sinr": per_cell[SINR, 0],
            "power_status": int(per_env.item(0, STATUS)),
        }
        if self._observe.true_demand is not None:
            info["demand"] = self._observe.true_demand
        if fleet := self._simulator.fleet:
            info["beam_power_w"] = fleet.beam_w[0].copy()
        return info

    def render(self) -> Any:
        """The map after the last slot: an RGB array, or None when it goes to the window."""
        if self.render_mode is None or not self._simulator.episodes:
            raise InputError('To render, make the env with render_mode="rgb_array" or "human", and reset it.')
        if self._renderer is None:
            from bh_gym.envs.render import Renderer

            self._renderer = Renderer({"": self._simulator}, window=self.render_mode == "human")
        return self._renderer.draw()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_renderer": None}  # a copy draws its own figure

    def metrics(self) -> dict[str, Any]:
        """SOD, throughput, fairness and more, over the episode so far."""
        return {
            name: rows.item() if rows.ndim == 1 else rows[0] for name, rows in episode_metrics(self._simulator).items()
        }
