"""The constellation env in PettingZoo's parallel API."""

import copy
import multiprocessing
import zlib
from collections.abc import Mapping
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from bh_gym.envs.arguments import FIXED, warn_if_changed
from bh_gym.envs.base import CopiedWhole
from bh_gym.envs.constellation import BeamHoppingConstellationEnv
from bh_gym.envs.observation import Observation
from bh_gym.errors import InputError
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import ScenarioSource
from bh_gym.wrappers.seats import Seats

_SHARED_INFO = "sod", "dropped_bits", "realtime_dropped_bits", "realtime_delivered_bits", "satellite_bits"


class _ResetInfo(dict[str, Any]):
    """An empty `info` that still answers 0 if it is asked for "sod".

    With any key in it, TorchRL would refuse the last step's metrics, and SuperSuit would overwrite the last SOD.
    """

    def __missing__(self, key: str) -> float:
        return {"sod": 0.0}[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key == "sod" else super().get(key, default)


def _with_reward(env: gymnasium.Env, reward_wrapper: Any) -> gymnasium.Env:
    """The central env inside a wrapper that changes only its reward."""
    if reward_wrapper is None:
        return env
    wrapped = reward_wrapper(env) if callable(reward_wrapper) else None
    if not isinstance(wrapped, gymnasium.Env) or wrapped.unwrapped is not env:
        raise InputError("reward_wrapper must take an env and return it wrapped, as TrainingReward does.")
    if (wrapped.observation_space, wrapped.action_space) != (env.observation_space, env.action_space):
        raise InputError(
            "reward_wrapper may change only the reward, and this one changes the observation or the action. "
            'With per="beam", the observation is already a vector of numbers from 0 to 1.'
        )
    return wrapped


class ParallelBeamHopping(CopiedWhole, ParallelEnv):
    """An agent per satellite or per beam, each paid the team's reward. docs/constellation.md gives the spaces."""

    metadata: dict[str, Any] = BeamHoppingConstellationEnv.metadata | {"name": "beam_hopping_constellation_v0"}

    def __init__(self, scenario: ScenarioSource, per: str, reward_wrapper: Any = None, **fields: Any) -> None:
        self._env = BeamHoppingConstellationEnv(scenario, **fields)
        self._rewarded = _with_reward(self._env, reward_wrapper)
        self.render_mode = self._env.render_mode
        self._seats = Seats(self.scenario, self._env._action_layout, self._env.observation_space, per)
        self._action_layout = self._seats.seat_layout  # for the agents that are made from this env
        self.possible_agents = list(self._seats.names)
        self.agents: list[str] = []
        self.state_space = spaces.flatten_space(self._env.observation_space)
        self.observation_spaces = dict.fromkeys(self.possible_agents, self._seats.observation_space)
        self.action_spaces = {agent: self._seats.new_action_space() for agent in self.possible_agents}
        self._whole: Observation | None = None
        self._is_seeded = False
        self._process = multiprocessing.current_process().name  # in which it was last reset
        self._n_pickles = 0  # that have been made since the last reset or step
        self._pickle_number = 0  # of the one that this env came from, until its first reset or step

    def __setattr__(self, name: str, value: Any) -> None:
        if name in FIXED and "_env" in vars(self):
            warn_if_changed(name, value, self._env._simulator)
            if name in ("scenario", "power"):
                return
        super().__setattr__(name, value)

    @property
    def scenario(self) -> Scenario:
        """The parameters of this env."""
        return self._env.scenario

    @property
    def power(self) -> str:
        """The rule that sets the beams' power."""
        return self._env.power

    @property
    def satellite_names(self) -> tuple[str, ...]:
        """The central env's. An agent keeps its place when that changes hands."""
        return self._env.satellite_names

    @property
    def np_random(self) -> np.random.Generator:
        """The generator from which the episodes are drawn."""
        return self._env.np_random

    def __getstate__(self) -> dict[str, Any]:
        self._n_pickles += 1
        return vars(self) | {"_n_pickles": 0, "_pickle_number": self._pickle_number or self._n_pickles - 1}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """The same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """A beam's cell, or a satellite's K cells. With `power="agent"`, their levels of power follow."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Start an episode."""
        # SuperSuit pickles one env many times and resets each copy without a seed. They must not all play the same.
        process = multiprocessing.current_process().name
        if seed is None and not self._is_seeded:
            self._env.np_random = np.random.default_rng()
        elif seed is None and (self._pickle_number or process != self._process):
            own = [self._pickle_number, zlib.crc32(process.encode())]
            self._env.np_random = np.random.default_rng([int(self.np_random.integers(2**62)), *own])
        self._whole, _ = self._rewarded.reset(seed=seed, options=options)
        self._is_seeded, self._process = self._is_seeded or seed is not None, process
        self._n_pickles = self._pickle_number = 0
        self.agents = list(self.possible_agents)
        return self._seats.views(self._whole), {agent: _ResetInfo() for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Run one slot. A missing or malformed action raises `InputError` and changes nothing."""
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        if not isinstance(actions, Mapping):
            raise InputError(f"Give a dict with an action for each of {', '.join(self.agents)}.")
        self._whole, reward, _, truncated, info = self._rewarded.step(self._seats.central_action(actions))
        self._n_pickles = self._pickle_number = 0
        shared = {key: info[key] for key in _SHARED_INFO if key in info}
        shared |= {"metrics": self.metrics()} if truncated else {}
        agents, self.agents = self.agents, [] if truncated else self.agents
        results = (dict.fromkeys(agents, value) for value in (reward, False, truncated))
        return self._seats.views(self._whole), *results, {agent: dict(shared) for agent in agents}  # type: ignore[return-value]

    def state(self) -> np.ndarray:
        """The central env's observation, with its keys joined in alphabetical order."""
        if self._whole is None:
            raise ResetNeeded("There is no state before the first episode. Call reset() first.")
        return np.concatenate([self._whole[key] for key in sorted(self._whole)])

    def fork(self, seed: int | None = None) -> Self:
        """An independent env in the same present state, whose later arrivals and fades are drawn from `seed`."""
        forked = self._env.fork(seed)
        twin = copy.deepcopy(self, {id(self._env): forked})
        twin._is_seeded = True  # its later episodes follow from `seed`
        return twin

    def metrics(self) -> dict[str, Any]:
        """The team's, over the episode so far."""
        return self._env.metrics()

    def distributions(self) -> dict[str, np.ndarray]:
        """The central env's."""
        return self._env.distributions()

    def places(self) -> dict[str, np.ndarray]:
        """The central env's."""
        return self._env.places()

    def render(self) -> Any:
        """The central env's picture."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()
