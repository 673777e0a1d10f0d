"""Many envs in one kernel call, behind `gymnasium.make_vec`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bh_gym.engine.actions import as_indices
from bh_gym.engine.simulator import new_simulator
from bh_gym.engine.slot import DELIVERED_BITS, POWER_W, SINR, SOD, STATUS
from bh_gym.envs.observation import Observation, observation_space, observe
from bh_gym.errors import InputError
from bh_gym.scenario.loading import ScenarioSource

_ALL = slice(None)


class BeamHoppingVectorEnv(VectorEnv):
    """`num_envs` copies of `BeamHoppingEnv` in lockstep, with the same arguments.

    `reset(seed=s)` seeds env i with s + i. The step after a truncation resets all envs and ignores
    its actions, which is Gymnasium's next-step autoreset.

    `threads` share the envs, and never change a result. By default the free cores are used where that pays.
    """

    metadata: dict[str, Any] = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    _by_sink = False

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "paper",
        power: str = "optimized",
        render_mode: None = None,
        *,
        threads: int | None = None,
        **fields: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError('The batched env does not render. Pass vectorization_mode="sync", or use gym.make.')
        self._simulator = new_simulator(num_envs, scenario, power, self._by_sink, fields, threads)
        self.scenario, self.power, self.num_envs = self._simulator.scenario, power, num_envs
        self.single_action_space = spaces.MultiDiscrete(self._simulator.action_limits)
        self.single_observation_space = observation_space(self._simulator)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._rngs = [np.random.default_rng() for _ in range(num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every env, from one seed or a list of them."""
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError('These envs reset together. For reset_mask, pass vectorization_mode="sync".')
        if seed is not None:
            seeds = [int(seed) + i for i in range(self.num_envs)] if isinstance(seed, int | np.integer) else seed
            if len(seeds) != self.num_envs:
                raise InputError(f"Give one seed or {self.num_envs}, not {len(seeds)}.")
            self._rngs = [
                rng if each is None else seeding.np_random(int(each))[0]
                for each, rng in zip(seeds, self._rngs, strict=True)
            ]
        self._simulator.reset(self._rngs)
        return observe(self._simulator, _ALL), {}

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Run one slot in every env. One bad action raises `InputError` and changes no env."""
        simulator, count = self._simulator, self.num_envs
        if simulator.episodes and not simulator.running:
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        limits = simulator.action_limits
        simulator.step(as_indices(actions, (count, len(limits)), limits))
        per_cell, per_env, _, _ = simulator.outcome
        info = {
            "sod": per_env[SOD].copy(),
            "delivered_bits": per_cell[DELIVERED_BITS].copy(),
            "power_w": per_cell[POWER_W].copy(),
            "sinr": per_cell[SINR].copy(),
            "power_status": per_env[STATUS].astype(int),
        }
        info |= {f"_{key}": np.ones(count, bool) for key in info}
        truncated = np.full(count, not simulator.running)
        return observe(simulator, _ALL), simulator.rewards(), np.zeros(count, bool), truncated, info
