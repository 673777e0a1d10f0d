"""Many envs in one kernel call, behind `gymnasium.make_vec`."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bh_gym.engine.actions import as_indices
from bh_gym.engine.metrics import episode_metrics
from bh_gym.engine.outcome import DELIVERED_BITS, POWER_W, SINR, SOD, STATUS
from bh_gym.engine.simulator import new_simulator
from bh_gym.envs.infos import with_masks
from bh_gym.envs.observation import Observation, Observer, observation_space
from bh_gym.envs.options import FIXED, check_reset_options, check_step_limit, warn_of_fixed
from bh_gym.errors import InputError, check_number, unknown_name
from bh_gym.scenario.loading import ScenarioSource


class BeamHoppingVectorEnv(VectorEnv):
    """`num_envs` copies of `BeamHoppingEnv` in lockstep, with the same arguments.

    `reset(seed=s)` seeds env i with s + i. All envs end together, and `info["metrics"]` then holds their metrics.

    ## Arguments
    Those of the single env, and:
    - `autoreset_mode`: Gymnasium's. By default the step after a truncation resets, and ignores its actions.
    - `max_episode_steps`: ends episodes early, as `gym.make`'s does.
    - `threads`: they share the envs, and never change a result. By default, the free cores where that pays.
    """

    metadata: dict[str, Any] = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    _by_sink = _shows_fleet = False

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "paper",
        power: str = "optimized",
        render_mode: None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int | None = None,
        **fields: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError('The batched env does not render. Pass vectorization_mode="sync", or use gym.make.')
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown_name("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._simulator = new_simulator(num_envs, scenario, power, self._by_sink, fields, self._shows_fleet, threads)
        self.scenario, self.power, self.num_envs = self._simulator.scenario, power, num_envs
        self._observe = Observer(self._simulator, slice(None), self._shows_fleet)
        self._last_slot = self.scenario.episode_slots
        if max_episode_steps is not None and max_episode_steps != -1:  # Gymnasium's word for no limit
            check_number("max_episode_steps", max_episode_steps, 1, 1e18, whole=True)
            check_step_limit(max_episode_steps, self.scenario)
            self._last_slot = min(self._last_slot, max_episode_steps)
        self.single_action_space = spaces.MultiDiscrete(self._simulator.action_limits)
        self.single_observation_space = observation_space(self._simulator, self._shows_fleet)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._rngs = [np.random.default_rng() for _ in range(num_envs)]
        self._finished: dict[str, np.ndarray] | None = None  # the last episodes' metrics, until the next slot

    def __setattr__(self, name: str, value: Any) -> None:
        if name in FIXED and name in vars(self):
            warn_of_fixed(name)
        else:
            super().__setattr__(name, value)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every env, from one seed or a list of them."""
        check_reset_options(options)
        if options and not np.all(mask := options.get("reset_mask", True)):
            if np.any(mask) or not self._simulator.episodes:
                raise InputError('These envs reset together. For reset_mask, pass vectorization_mode="sync".')
            return self._observe.again(), {}
        if seed is not None:
            seeds = [int(seed) + i for i in range(self.num_envs)] if isinstance(seed, int | np.integer) else seed
            if len(seeds) != self.num_envs:
                raise InputError(f"Give one seed or {self.num_envs}, not {len(seeds)}.")
            self._rngs = [
                rng if each is None else seeding.np_random(int(each))[0]
                for each, rng in zip(seeds, self._rngs, strict=True)
            ]
            self._finished = None
            if seeds[0] is not None:  # for wrappers that draw from it
                self._np_random, self._np_random_seed = np.random.default_rng([seeds[0], 3]), int(seeds[0])
        self._simulator.reset(self._rngs)
        return self._observe(), with_masks(self._hidden(), self.num_envs)

    def _hidden(self) -> dict[str, np.ndarray]:
        """What a delay keeps from the observation, and a training reward needs."""
        return {} if self._observe.true_demand is None else {"demand": self._observe.true_demand}

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Run one slot in every env. One bad action raises `InputError` and changes no env."""
        simulator, count = self._simulator, self.num_envs
        if simulator.slot == self._last_slot:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("The episodes have ended, and autoreset is disabled. Call reset().")
            observation, first_info = self.reset()
            return observation, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), first_info
        limits = simulator.action_limits
        simulator.step(as_indices(actions, (count, len(limits)), limits))
        self._finished, ends = None, simulator.slot == self._last_slot
        per_cell, per_env = simulator.outcome.per_cell, simulator.outcome.per_env
        info: dict[str, Any] = {
            "sod": per_env[:, SOD].copy(),
            "delivered_bits": per_cell[DELIVERED_BITS].copy(),
            "power_w": per_cell[POWER_W].copy(),
            "sinr": per_cell[SINR].copy(),
            "power_status": per_env[:, STATUS].astype(int),
        }
        if simulator.fleet:
            info["beam_power_w"] = simulator.fleet.beam_w.copy()
        if ends:
            self._finished = episode_metrics(simulator)
            info["metrics"] = with_masks(self.metrics(), count)
        observation = self._observe()
        rewards, info = simulator.rewards(), info | self._hidden()
        if ends and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = np.array([{key: rows[env] for key, rows in observation.items()} for env in range(count)])
            info |= {"final_obs": final, "final_info": with_masks(copy.deepcopy(info), count)}
            observation, info = self.reset()[0], info | self._hidden()
        return observation, rewards, np.zeros(count, bool), np.full(count, ends), with_masks(info, count)

    def metrics(self) -> dict[str, np.ndarray]:
        """The single env's metrics, with a row per env. Right after an autoreset, those of the finished episodes."""
        return episode_metrics(self._simulator) if self._finished is None else copy.deepcopy(self._finished)
