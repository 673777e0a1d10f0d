"""A user's finished agent as a `Player`: where its terms are, how it is reset, and how it is asked for an action."""

import contextlib
import copy
import functools
import inspect
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.envs.observation.gains import NEAR_KEYS, ObservationWithoutGain, needs_all_gains
from bh_gym.errors import InputError, warn
from bh_gym.scoring.adapters.carry_over import snapshot, watched_memory
from bh_gym.scoring.contract import Player

_PREDICT_OPTIONS = ("state", "episode_start", "deterministic")
_TERM_TYPES: dict[str, Any] = {
    "env_id": str,
    "power": str,
    "power_levels": numbers.Real,
    "needs_age": (numbers.Integral, np.bool_),
    "needs_all_gains": (numbers.Integral, np.bool_),
    "per": str,
}


def owner_of(agent: Any) -> Any:
    """The object that holds an agent's terms and its `reset`. For a bound method, that is its instance."""
    while isinstance(agent, functools.partial):
        agent = agent.func
    return agent.__self__ if inspect.ismethod(agent) else agent


def fixed_arguments(function: Any) -> dict[str, Any]:
    """The keywords that the user has set with `functools.partial`. They are never replaced."""
    return function.keywords if isinstance(function, functools.partial) else {}


def stated_terms(agent: Any) -> dict[str, Any]:
    """The terms that a class, an instance or a function states. The defaults of `Agent` do not count as stated."""
    is_partial = isinstance(agent, functools.partial)
    owner, terms = (agent, stated_terms(agent.func)) if is_partial else (owner_of(agent), {})
    for term, kind in _TERM_TYPES.items():
        value = optional_attribute(owner, term)
        if value is None or callable(value) or inspect.isdatadescriptor(value) or _is_inherited(owner, term):
            continue
        if isinstance(value, kind):
            terms[term] = value
        elif term != "per":  # RL code often has a `per` of its own, for prioritised experience replay
            warn(
                f"The agent's {term} is a {type(value).__name__}, so it is taken as the agent's own attribute, and "
                f"not as the term {term}. If you meant the term, see docs/scoring.md. Otherwise, rename it."
            )
    return terms


def optional_attribute(owner: Any, name: str) -> Any:
    """An attribute of a user's object, or None if it has none."""
    try:
        return getattr(owner, name, None)
    except KeyError:  # from a __getattr__ that looks the name up in a dict of settings
        return None


def _is_inherited(owner: Any, term: str) -> bool:
    is_class = inspect.isclass(owner)
    if not issubclass(owner if is_class else type(owner), Agent):
        return False
    holders = owner.__mro__ if is_class else (owner, *type(owner).__mro__)
    return next(each for each in (*holders, None) if each is None or term in vars(each)) is Agent


def is_agent(candidate: Any) -> bool:
    """Whether it can be asked for an action."""
    return callable(candidate) or hasattr(candidate, "predict")


class UsersPlayer(Player):
    """An object with a `predict` of any signature, or a function. `origin` is what the user gave, such as its class.

    The `hint` is told to the user if the agent fails at once.
    """

    def __init__(self, agent: Any, name: str, origin: Any, hint: str = "") -> None:
        if not is_agent(agent) or inspect.isclass(agent):
            raise InputError(f"{name} has no predict method. Subclass bh_gym.agents.Agent and write select.")
        super().__init__(agent, stated_terms(agent))
        self._name, self._origin, self._hint, self._call = name, origin, hint, getattr(agent, "predict", agent)
        parameters = inspect.signature(self._call).parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values()) and inspect.ismethod(self._call)
        taken = [option for option in _PREDICT_OPTIONS if takes_any or option in list(parameters)[1:]]
        self._options = [option for option in taken if option not in fixed_arguments(self._call)]

    @contextlib.contextmanager
    def episode(self) -> Iterator[None]:
        """Reset the agent for the episode within this block. If it has no `reset`, watch what it remembers."""
        with super().episode(), watched_memory([] if self._reset() else [self._origin, self.agent], self._name):
            yield

    def _reset(self) -> bool:
        reset = optional_attribute(self.agent, "reset") or optional_attribute(owner_of(self.agent), "reset")
        if not callable(reset):
            return False
        try:
            inspect.signature(reset).bind()
        except TypeError:
            warn(f"The reset of {self._name} needs arguments, so it is not called. Give them defaults if it should be.")
            return False
        reset()
        return True

    def _predict(self, observation: Any, options: dict[str, Any]) -> tuple[Any, Any]:
        is_near = isinstance(observation, dict) and all(key in observation for key in NEAR_KEYS)
        if is_watched := is_near and "needs_all_gains" not in self.terms:
            observation = ObservationWithoutGain(observation)
        try:
            result = self._call(observation, **{option: options[option] for option in self._options})
        except Exception:
            if self._hint and self._is_first_slot:
                warn(self._hint)
            raise
        finally:
            if is_watched and observation.has_missed_gain:  # even if the agent has made do without it
                raise needs_all_gains(self._name)
        # A pair of numbers is the cells of two beams, unless the agent takes a state.
        is_pair = isinstance(result, tuple) and len(result) == 2
        has_state = is_pair and ("state" in self._options or not all(isinstance(x, numbers.Number) for x in result))
        action, state = result if has_state else (result, self._state)
        if is_agent(action):
            raise InputError(
                f"{self._name} was taken as a function of the observation, but it returned an agent. If it is a "
                "factory that makes agents, name its first parameter env."
            )
        return action, state

    def apart_from(self, other: Player) -> Player:
        """An instance takes a team's first seat itself, so that its owner still finds what it records."""
        if owner_of(self.agent) is not owner_of(other.agent):
            return self
        return UsersPlayer(copy.deepcopy(self.agent), self._name, self._origin)

    def shared_state(self) -> object:
        """Deep copies of an instance share only its class. Those of a function share all of it."""
        owner = owner_of(self.agent)
        of_instance = owner if inspect.isfunction(owner) else type(owner)
        return snapshot(of_instance if self._origin is self.agent else self._origin)
