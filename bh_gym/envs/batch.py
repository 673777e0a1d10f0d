"""Many envs that step together, behind `gymnasium.make_vec`."""

import functools
from collections.abc import Collection, Sequence
from copy import deepcopy
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bh_gym.compute.memory import aligned
from bh_gym.engine.actions.checks import whole_action
from bh_gym.engine.measures.distributions import episode_distributions
from bh_gym.engine.simulator import Simulator
from bh_gym.envs.arguments import check_calling_wrappers
from bh_gym.envs.base import SimulatedEnv, fork_rngs
from bh_gym.envs.infos import with_masks
from bh_gym.envs.observation import Observation, single_observations
from bh_gym.envs.observation.info import batch_reset_info, slot_info
from bh_gym.envs.observation.observer import Observer
from bh_gym.envs.observation.reward import collect_reward
from bh_gym.envs.options import check_reset_options, check_step_limit
from bh_gym.envs.scene import scene_of
from bh_gym.errors import InputError, check_number, unknown_name, warn
from bh_gym.scenario.loading import ScenarioSource


class _Finished(NamedTuple):
    """What a batch keeps of its last episodes until the next slot, so that an autoreset does not lose it."""

    metrics: dict[str, np.ndarray]
    distributions: dict[str, np.ndarray]


def seed_of_each(seed: Any, n_envs: int) -> list[Any]:
    """Each env's seed or None, from the argument of a batch's `reset`. A single number counts up from env to env."""
    if seed is None or isinstance(seed, int | np.integer):
        return [None if seed is None else int(seed) + env for env in range(n_envs)]
    if not isinstance(seed, Collection):
        raise InputError(f"Give a whole number as the seed, or a list of {n_envs}, not {seed!r}.")
    if len(seed) != n_envs:
        raise InputError(f"Give one seed or {n_envs}, not {len(seed)}.")
    return [None if each is None else int(each) for each in seed]


class BeamHoppingVectorEnv(SimulatedEnv, VectorEnv):
    """A batch of `num_envs` envs that step together in compiled code. `gym.make_vec` returns one.

    `reset(seed=s)` seeds env i with s + i. All episodes end on the same step, and `info["metrics"]` then holds their
    metrics.

    ## Arguments
    It takes the arguments of the single env, and these:

    - `autoreset_mode` is Gymnasium's. By default, the step after a truncation resets the envs and ignores its actions.
    - `max_episode_steps` ends the episodes early, as it does in `gym.make`.
    - `threads` is the number of threads that share the envs. It never changes a result. By default, the batch uses the
      free cores when that is faster.
    - `copy=False` is faster, because the observation's gains are then read-only views of the batch's own memory. The
      next step or reset overwrites them, so copy any that you keep.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012  (Gymnasium's convention)
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array"],
        "render_fps": 10,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "paper",
        power: str = "optimized",
        render_mode: str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int | None = None,
        copy: bool = True,
        **fields: Any,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError('A batch renders only as "rgb_array". For a window, use gym.make.')
        self.render_mode = render_mode
        try:
            mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown_name("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        if not isinstance(copy, bool | np.bool_):
            raise InputError(f"copy must be True or False, not {copy!r}.")
        simulator = self._new_simulator(num_envs, scenario, power, fields, threads)
        if not copy and simulator.scenario.state_delay_slots:
            warn("copy=False has no effect with state_delay_slots, since the old gains must be kept. Leave it out.")
        self._set_up(simulator, mode, shares=not copy and not simulator.scenario.state_delay_slots)
        self._rngs = [np.random.default_rng() for _ in range(num_envs)]
        if max_episode_steps is not None and max_episode_steps != -1:  # Gymnasium's word for no limit
            check_number("max_episode_steps", max_episode_steps, 1, 1e18, whole=True)
            check_step_limit(max_episode_steps, self.scenario)
            self._last_slot = min(self.scenario.episode_slots, max_episode_steps)

    def _set_up(self, simulator: Simulator, autoreset_mode: AutoresetMode, shares: bool = False) -> None:
        self._simulator, self._observer = simulator, Observer(simulator, is_batch=True, shares=shares)
        self.num_envs, self.autoreset_mode = simulator.state.sizes["B"], autoreset_mode
        self.metadata = self.metadata | {"autoreset_mode": autoreset_mode}
        self.single_action_space = simulator.layout.new_space()
        self._last_slot = simulator.scenario.episode_slots
        self._finished: _Finished | None = None

    # These take longer to build than a fork does, and a planner rarely asks for them.
    @functools.cached_property
    def single_observation_space(self) -> spaces.Space[Any]:  # type: ignore[override]
        """The space of one env's observations."""
        return self._observer.space(self._simulator)

    @functools.cached_property
    def observation_space(self) -> spaces.Space[Any]:  # type: ignore[override]
        """The space of the batch's observations."""
        return batch_space(self.single_observation_space, self.num_envs)

    @functools.cached_property
    def action_space(self) -> spaces.Space[Any]:  # type: ignore[override]
        """The space of the batch's actions."""
        return batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every env, from one seed or a list of them."""
        simulator, observer = self._simulator, self._observer
        check_reset_options(options)
        check_calling_wrappers(self, simulator)
        if options and not np.all(mask := options.get("reset_mask", True)):
            if np.any(mask) or not simulator.state.episodes:
                raise InputError('These envs reset together. For reset_mask, pass vectorization_mode="sync".')
            return observer.observe_again(simulator), with_masks(batch_reset_info(simulator), self.num_envs)
        if seed is not None:
            seeds = seed_of_each(seed, self.num_envs)
            self._rngs = [
                rng if each is None else seeding.np_random(each)[0] for each, rng in zip(seeds, self._rngs, strict=True)
            ]
            self._finished = None
            if seeds[0] is not None:  # for wrappers that draw from it
                self._np_random, self._np_random_seed = np.random.default_rng([seeds[0], 3]), seeds[0]
        simulator.reset(self._rngs)
        return observer.observe(simulator), with_masks(batch_reset_info(simulator), self.num_envs)

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Run one slot in every env. One bad action raises `InputError` and changes no env."""
        simulator, count = self._simulator, self.num_envs
        if simulator.state.slot == self._last_slot:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("The episodes have ended, and autoreset is disabled. Call reset().")
            observation, first_info = self.reset()
            return observation, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), first_info
        gain_copy = None if self._observer.shares else aligned(simulator.state.served_gain.shape, np.float32)
        simulator.step(whole_action(actions, simulator.layout, (count,)), gain_copy)
        observation, info = self._observer.observe(simulator, gain_copy), slot_info(simulator, is_batch=True)
        rewards, ends = collect_reward(simulator, info, is_batch=True), simulator.state.slot == self._last_slot
        self._finished = _Finished(super().metrics(), episode_distributions(simulator)) if ends else None
        if ends:
            info["metrics"] = with_masks(self.metrics(), count)
        if ends and self.autoreset_mode is AutoresetMode.SAME_STEP:
            if self._observer.shares:  # the reset would overwrite its gains
                observation = self._observer.observe_again(simulator)
            final = np.array(single_observations(observation))
            info |= {"final_obs": final, "final_info": with_masks(deepcopy(info), count)}
            observation, info = self.reset()[0], info | batch_reset_info(simulator)
        return observation, rewards, np.zeros(count, bool), np.full(count, ends), with_masks(info, count)

    def render(self) -> tuple[Any, ...]:
        """A picture of each env after the last slot."""
        from bh_gym.envs.render import Renderer

        if self.render_mode is None or not self._simulator.state.episodes:
            raise InputError('To render, make the batch with render_mode="rgb_array", and reset it.')
        renderer = Renderer(self._simulator.world, [""])
        return tuple(renderer.draw([scene_of(self._simulator, env)]) for env in range(self.num_envs))

    def metrics(self) -> dict[str, np.ndarray]:
        """The single env's metrics, with a row per env. Right after an autoreset, those of the finished episodes."""
        return super().metrics() if self._finished is None else deepcopy(self._finished.metrics)

    def distributions(self) -> dict[str, np.ndarray]:
        """The single env's distributions, with a row per env. They cover the same episodes as `metrics` does."""
        return super().distributions() if self._finished is None else deepcopy(self._finished.distributions)

    def fork(self, seed: int | Sequence[int] | None = None, num_envs: int | None = None) -> Self:
        """An independent batch with a fork of each env. `BeamHoppingEnv.fork` describes the forks and their seeds."""
        if num_envs not in (None, self.num_envs):
            raise InputError(f"A fork of this batch has {self.num_envs} envs, not {num_envs!r}. Leave out num_envs.")
        rngs = fork_rngs(seed, self.num_envs)
        twin = self._twin(rngs)
        twin._adopt(rngs)
        return twin

    @classmethod
    def _of_forks(cls, single: SimulatedEnv, seed: Any, n_envs: int) -> Self:
        single._simulator.check_batch(n_envs)
        batch, rngs = object.__new__(cls), fork_rngs(seed, n_envs)
        batch._set_up(single._simulator.fork(rngs, True, {id(single): single}), AutoresetMode.NEXT_STEP)
        batch._adopt(rngs)
        return batch

    def _adopt(self, rngs: list[np.random.Generator]) -> None:
        """Give a fork its envs' generators, and one of its own for wrappers."""
        self._rngs, (self.np_random,) = rngs, rngs[0].spawn(1)
