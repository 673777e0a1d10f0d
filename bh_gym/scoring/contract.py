"""All that scoring knows of an agent: a `Source` builds a `Player`, which has `Terms` and gives actions."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bh_gym.agents.base import CONSTELLATION_ENV, JOINT_ENV, Agent, env_id_for
from bh_gym.engine.actions.parts import POWER_LEVELS
from bh_gym.errors import CannotRun, InputError, unknown_name, warn
from bh_gym.scenario import Scenario
from bh_gym.wrappers.seats import PER


class Terms(NamedTuple):
    """How an agent wants to be run. docs/scoring.md describes each term."""

    env_id: str = Agent.env_id
    power: str = Agent.power
    power_levels: int = POWER_LEVELS
    needs_age: bool = False
    needs_all_gains: bool = False
    per: str | None = None

    def on(self, scenario: Scenario, name: str) -> "Terms":
        """The terms as they apply to this scenario, so that two which give the same env are equal."""
        if self.per not in (None, *PER):
            raise unknown_name(f"per of {name}:", self.per, PER)
        if self.env_id not in gymnasium.registry and ":" not in self.env_id:
            raise unknown_name(f"env_id of {name}:", self.env_id, [Agent.env_id, JOINT_ENV, CONSTELLATION_ENV])
        if self.env_id == JOINT_ENV and scenario.is_fleet:
            raise CannotRun(f"{name} chooses sinks for one satellite, so it cannot run on several. Try jbspo.")
        if self.env_id == JOINT_ENV and self.per:
            raise InputError(f"{name} sets both per and the joint env, but a team does not choose sinks. Remove one.")
        if self.power != "agent" and self.power_levels != POWER_LEVELS:
            warn(f'The power_levels of {name} has no effect unless its power is "agent".')
        return self._replace(
            env_id=CONSTELLATION_ENV if self.per else env_id_for(scenario, self.env_id.removeprefix("bh_gym:")),
            power_levels=self.power_levels if self.power == "agent" else POWER_LEVELS,
            needs_age=bool(self.needs_age) and not scenario.shows_age,
            needs_all_gains=bool(self.needs_all_gains and scenario.neighbours),
        )


class Player:
    """A finished agent, with a `predict` like that of Stable-Baselines3. It plays one episode at a time."""

    is_sealed = False  # whether it was built on a second env, so that it cannot read the scored episode

    def __init__(self, agent: Any, terms: Mapping[str, Any]) -> None:
        self.agent, self.terms = agent, terms  # the terms that it states
        self._state: Any = None
        self._is_first_slot = True

    @contextlib.contextmanager
    def episode(self) -> Iterator[None]:
        """The agent plays one episode within this block."""
        self._state, self._is_first_slot = None, True
        yield

    def act(self, observation: Any) -> Any:
        """The agent's action."""
        options = {"state": self._state, "episode_start": np.array([self._is_first_slot]), "deterministic": True}
        action, self._state = self._predict(observation, options)
        self._is_first_slot = False
        return action

    def _predict(self, observation: Any, options: dict[str, Any]) -> tuple[Any, Any]:
        return self.agent.predict(observation, **options)

    def apart_from(self, other: "Player") -> "Player":
        """For a team: this player, or a copy of it if it is the same agent as the other."""
        return self

    def shared_state(self) -> object:
        """For a team: a value that changes with whatever the agent's copies could pass to each other."""
        return None


Build = Callable[[gymnasium.Env, int], Player]  # from the env and the seed
Trial = Callable[[Build], tuple[gymnasium.Env, Player]]  # sets a player up on the env that it asks for


class Source(NamedTuple):
    """Any kind of agent, before it is built for an episode."""

    builds: tuple[Build, ...]  # there are several only if a user's signature can be read in several ways
    terms: Mapping[str, Any]  # those that are known before it is built
    takes_wrappers: bool = True
    choose: Callable[[tuple[Build, ...], Trial], int] = lambda builds, trial: 0  # the index of the build that works
