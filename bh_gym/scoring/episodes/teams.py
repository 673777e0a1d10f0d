"""Agents with the term `per`: a copy for each satellite or beam, which sees only its own observation."""

import contextlib
from collections.abc import Iterator
from typing import Any, NoReturn

import gymnasium
import numpy as np

from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, warn
from bh_gym.scoring.contract import Build, Player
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

    def __init__(self, build: Build, env: gymnasium.Env, seed: int, per: str, name: str) -> None:
        self._seats = Seats(scenario_of(env), env.get_wrapper_attr("_action_layout"), env.observation_space, per)
        first, *others = (build(_SeatEnv(env, self._seats, seed), seed) for _ in self._seats.names)
        super().__init__(first.agent, first.terms)
        self._name, self._players = name, [first, *(each.apart_from(first) for each in others)]
        self._has_looked = False  # at what the copies share, in this episode
        self._shared_before: Any = None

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
            self._has_looked = False
            yield
            self._check_shared()

    def act(self, observation: Observation) -> np.ndarray:
        """The action of all beams."""
        actions, is_first_slot = {}, not self._has_looked
        for (seat, view), player in zip(self._seats.views(observation).items(), self._players, strict=True):
            actions[seat] = player.act(view)
            if is_first_slot:  # a message from one copy to the next may be gone again when the slot ends
                self._check_shared()
        return self._seats.central_action(actions)

    def _check_shared(self) -> None:
        """Warn if what the copies share has changed. The first copy's first turn is exempt, as it may load weights."""
        now = self._players[0].shared_state()
        if self._has_looked and now != self._shared_before:
            warn(
                f"The copies of {self._name} share a variable that changed during the episode, so they may have "
                "seen more than their own observations. Keep each copy's memory in attributes of its instance."
            )
        self._has_looked, self._shared_before = True, now
