"""Agents with the term `per`: a copy for each satellite or beam, which sees only its own observation."""

import contextlib
import copy
import inspect
from collections.abc import Iterator
from typing import Any, NoReturn

import gymnasium
import numpy as np

from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import layout_of, scenario_of
from bh_gym.errors import InputError, warn
from bh_gym.scoring.episodes.contract import Build, Player, owner_of
from bh_gym.scoring.episodes.memory import contents
from bh_gym.wrappers.seats import Seats


class _SeatEnv(gymnasium.Env):
    """What one copy is built from. It has the spaces and the scenario, and no way to the episode's state."""

    def __init__(self, env: gymnasium.Env, seats: Seats, seed: int) -> None:
        self.scenario, self.power = scenario_of(env), env.get_wrapper_attr("power")
        self.observation_space, self.action_space = seats.observation_space, seats.new_action_space()
        self._action_layout = seats.seat_layout
        self.np_random = np.random.default_rng([seed, 4])

    def reset(self, **_: Any) -> NoReturn:
        raise InputError("An agent with the term per is shown only its own observations, so it cannot run the env.")

    def step(self, action: Any) -> NoReturn:
        self.reset()


class Team(Player):
    """All copies together, which drive the central env like one agent."""

    def __init__(self, build: Build, env: gymnasium.Env, seed: int, per: str, name: str, origin: Any) -> None:
        self._seats = Seats(scenario_of(env), layout_of(env), env.observation_space, per)
        agents = [build(_SeatEnv(env, self._seats, seed), seed) for _ in self._seats.names]
        self.agent, *others = agents
        # An instance takes the first seat itself, so that its owner still finds what it records.
        others = [copy.deepcopy(each) if owner_of(each) is owner_of(self.agent) else each for each in others]
        self._players = [Player(each, name, origin) for each in (self.agent, *others)]
        # What a copy could write for the others to read: a class's attributes, a function's closure, any globals.
        self._name, self._shared = name, _shared_part(origin) if origin is self.agent else origin
        self._shared_before: list[Any] | None = None

    @property
    def n_copies(self) -> int:
        """How many play."""
        return len(self._players)

    @contextlib.contextmanager
    def episode(self) -> Iterator[None]:
        """Reset every copy for the episode within this block."""
        with contextlib.ExitStack() as stack:
            for player in self._players:
                stack.enter_context(player.episode())
            self._shared_before = None
            yield
            self._check_shared()

    def act(self, observation: Observation) -> np.ndarray:
        """The action of all beams."""
        actions, is_first_slot = {}, self._shared_before is None
        for (seat, view), player in zip(self._seats.views(observation).items(), self._players, strict=True):
            actions[seat] = player.act(view)
            if is_first_slot:  # a message from one copy to the next may be gone again when the slot ends
                self._check_shared()
        return self._seats.central_action(actions)

    def _check_shared(self) -> None:
        """Warn if what the copies share has changed. The first copy's first turn is exempt, as it may load weights."""
        now = contents(self._shared)
        if self._shared_before not in (None, now):
            warn(
                f"The copies of {self._name} share a variable that changed during the episode, so they may have "
                "seen more than their own observations. Keep each copy's memory in attributes of its instance."
            )
        self._shared_before = now


def _shared_part(agent: Any) -> Any:
    """What the deep copies of an agent still share: the class of an instance, or the whole of a function."""
    owner = owner_of(agent)
    return owner if inspect.isfunction(owner) else type(owner)
