"""The constellation env in PettingZoo's parallel API."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from bh_gym.engine.actions import as_indices, check_range
from bh_gym.envs.base import CopiedWhole
from bh_gym.envs.constellation import BeamHoppingConstellationEnv
from bh_gym.envs.observation import KEYS, Observation
from bh_gym.errors import InputError, unknown_name
from bh_gym.scenario.loading import ScenarioSource
from bh_gym.wrappers.observations import compact


class ParallelBeamHopping(CopiedWhole, ParallelEnv):
    """An agent per satellite or per beam, each paid the team's reward. docs/constellation.md gives the spaces."""

    metadata: dict[str, Any] = BeamHoppingConstellationEnv.metadata | {"name": "beam_hopping_constellation_v0"}

    def __init__(self, scenario: ScenarioSource, per: str, **fields: Any) -> None:
        if per not in ("satellite", "beam"):
            raise unknown_name("per", per, ("satellite", "beam"))
        self._env, self._per_beam = BeamHoppingConstellationEnv(scenario, **fields), per == "beam"
        self.scenario, self.render_mode = self._env.scenario, self._env.render_mode
        n_cells, n_satellites, n_beams = self.scenario.n_cells, self.scenario.n_satellites, self.scenario.n_beams
        beams = [f"_beam_{beam}" for beam in range(n_beams)] if self._per_beam else [""]
        self.possible_agents = [f"satellite_{satellite}{beam}" for satellite in range(n_satellites) for beam in beams]
        self.agents: list[str] = []
        whole: Any = self._env.observation_space
        self._per_satellite = [name for name in whole if KEYS[name].axes.startswith("M")]
        # A beam's view has `serving` in a form of its own, as the cells that its satellite served last.
        per_cell = (name for name in whole if KEYS[name].is_extra_for_cells and KEYS[name].axes == "N")
        self._further = {name: whole[name] for name in per_cell if name != "serving"}
        self.state_space = spaces.flatten_space(whole)
        own: spaces.Space[Any]
        if self._per_beam:
            own = spaces.Box(0, 1, ((4 + len(self._further)) * n_cells + 1 + len(self.possible_agents),), np.float32)
        else:
            boxes = {
                key: spaces.Box(*(end[: len(end) // n_satellites] for end in (whole[key].low, whole[key].high)))
                for key in self._per_satellite
            }
            boxes["satellite"] = spaces.Box(0, n_satellites, (1,), np.float32)
            own = spaces.Dict(dict(sorted({**whole, **boxes}.items())))
        self.observation_spaces = dict.fromkeys(self.possible_agents, own)
        self.action_spaces = {
            agent: spaces.Discrete(n_cells) if self._per_beam else spaces.MultiDiscrete([n_cells] * n_beams)
            for agent in self.possible_agents
        }
        self._whole: Observation | None = None

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """The same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """A beam's cell, or a satellite's K."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Start an episode."""
        self._whole, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(self._whole), {agent: {"sod": info["sod"]} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Run one slot. A missing or malformed action raises `InputError` and changes nothing."""
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        if not isinstance(actions, Mapping):
            raise InputError(f"Give a dict with an action for each of {', '.join(self.agents)}.")
        for agent in actions.keys() - self.agents:
            raise unknown_name("agent", agent, self.agents)
        cells = np.concatenate([self._cells(agent, actions) for agent in self.agents])
        self._whole, reward, _, truncated, info = self._env.step(cells)
        shared = {"sod": info["sod"]} | ({"metrics": self.metrics()} if truncated else {})
        agents, self.agents = self.agents, [] if truncated else self.agents
        results = (dict.fromkeys(agents, value) for value in (reward, False, truncated))
        return self._observations(self._whole), *results, {agent: dict(shared) for agent in agents}  # type: ignore[return-value]

    def _cells(self, agent: str, actions: Mapping[str, Any]) -> np.ndarray:
        if agent not in actions:
            raise InputError(f"There is no action for {agent}. Every agent acts in every slot.")
        limits = np.full(1 if self._per_beam else self.scenario.n_beams, self.scenario.n_cells)
        try:
            cells = as_indices([actions[agent]] if self._per_beam else actions[agent], limits.shape, limits)
            check_range(cells, limits)
        except InputError as error:
            raise InputError(f"{agent}: {error}") from None
        return cells

    def _observations(self, whole: Observation) -> dict[str, Any]:
        views: list[Any] = []
        slot_mbit = self.scenario.slot_mbit
        for satellite in range(count := self.scenario.n_satellites):
            own = whole | {key: whole[key].reshape(count, -1)[satellite] for key in self._per_satellite}
            if not self._per_beam:
                views.append(
                    {key: values.copy() for key, values in own.items()}
                    | {"satellite": np.full(1, satellite, np.float32)}
                )
                continue
            parts = [compact(own, slot_mbit), whole["serving"] == satellite]
            parts += [KEYS[key].scale.apply(whole[key], box, slot_mbit) for key, box in self._further.items()]
            for _ in range(self.scenario.n_beams):
                views.append(
                    np.concatenate([*parts, np.arange(len(self.possible_agents)) == len(views)], dtype=np.float32)
                )
        return dict(zip(self.possible_agents, views, strict=True))

    def state(self) -> np.ndarray:
        """The central env's observation, with its keys joined in alphabetical order."""
        if self._whole is None:
            raise ResetNeeded("There is no state before the first episode. Call reset() first.")
        return np.concatenate([self._whole[key] for key in sorted(self._whole)])

    def fork(self, seed: int | None = None) -> Self:
        """An independent env in the same present state, whose later arrivals and fades are drawn from `seed`."""
        forked = self._env.fork(seed)
        return copy.deepcopy(self, {id(self._env): forked})

    def metrics(self) -> dict[str, Any]:
        """The team's, over the episode so far."""
        return self._env.metrics()

    def render(self) -> Any:
        """The central env's picture."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()
