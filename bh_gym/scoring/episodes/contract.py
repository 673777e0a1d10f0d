"""What scoring knows of an agent: how it is built, its terms, and how it is asked for an action."""

import contextlib
import dataclasses
import functools
import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bh_gym.agents.base import CONSTELLATION_ENV, JOINT_ENV, Agent, env_id_for
from bh_gym.engine.actions.parts import POWER_LEVELS
from bh_gym.envs.observation.gains import NEAR_KEYS, ObservationWithoutGain, needs_all_gains
from bh_gym.errors import CannotRun, InputError, unknown_name, warn
from bh_gym.scenario import Scenario
from bh_gym.scoring.episodes.memory import watched_memory
from bh_gym.wrappers.seats import PER

Build = Callable[[gymnasium.Env, int], Any]  # from the env and the seed to the finished agent
_PREDICT_OPTIONS = ("state", "episode_start", "deterministic")
_TERM_TYPES: dict[str, Any] = {
    "env_id": str,
    "power": str,
    "power_levels": numbers.Real,
    "needs_age": (numbers.Integral, np.bool_),
    "per": str,
}


class Terms(NamedTuple):
    """How an agent wants to be run. docs/scoring.md describes each term."""

    env_id: str = Agent.env_id
    power: str = Agent.power
    power_levels: int = POWER_LEVELS
    needs_age: bool = False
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
        )


@dataclasses.dataclass(frozen=True)
class Source:
    """Any kind of agent, before it is built for an episode."""

    builds: tuple[Build, ...]  # there are several if its signature has several readings, the likeliest first
    terms: Mapping[str, Any]  # those that are known before it is built
    origin: Any = None  # the user's own class, function or instance, which outlives an episode
    takes_wrappers: bool = True
    doubt: str = ""  # what to tell the user if several builds work
    hint: str = ""  # what to tell the user if none does
    warnings: tuple[str, ...] = ()  # from loading it, which belong to each of its episodes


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


class Player:
    """A finished agent, which plays one episode at a time."""

    hint = ""  # what to tell the user if it fails at once
    is_sealed = False  # whether it was built on a spare env

    def __init__(self, agent: Any, name: str, origin: Any = None) -> None:
        if not is_agent(agent) or inspect.isclass(agent):
            raise InputError(f"{name} has no predict method. Subclass bh_gym.agents.Agent and write select.")
        self.agent, self._name, self._origin = agent, name, origin
        self._predict = getattr(agent, "predict", agent)
        parameters = inspect.signature(self._predict).parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values()) and inspect.ismethod(self._predict)
        taken = [option for option in _PREDICT_OPTIONS if takes_any or option in list(parameters)[1:]]
        self._options = [option for option in taken if option not in fixed_arguments(self._predict)]
        self._state: Any = None
        self._episode_start = np.ones(1, bool)

    @contextlib.contextmanager
    def episode(self) -> Iterator[None]:
        """Reset the agent for the episode within this block. If it has no `reset`, watch what it remembers."""
        self._state, self._episode_start = None, np.ones(1, bool)
        was_reset = self._reset()
        is_ours = self._origin is None  # a built-in agent or a model, which is made anew for each episode
        with watched_memory([] if was_reset or is_ours else [self._origin, self.agent], self._name):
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

    def act(self, observation: Any) -> Any:
        """The agent's action."""
        values = {"state": self._state, "episode_start": self._episode_start, "deterministic": True}
        is_users = self._origin is not None
        if lacks_gain := is_users and isinstance(observation, dict) and all(key in observation for key in NEAR_KEYS):
            observation = ObservationWithoutGain(observation)
        try:
            result = self._predict(observation, **{option: values[option] for option in self._options})
        except Exception:
            if self.hint and self._episode_start.any():
                warn(self.hint)
            raise
        finally:
            if lacks_gain and observation.has_missed_gain:  # even if the agent has made do without it
                raise needs_all_gains(self._name)
        self._episode_start = np.zeros(1, bool)
        is_pair = isinstance(result, tuple) and len(result) == 2
        if is_pair and ("state" in self._options or not all(isinstance(x, numbers.Number) for x in result)):
            result, self._state = result  # otherwise it is the cells of two beams
        if callable(result) or hasattr(result, "predict"):
            raise InputError(
                f"{self._name} was taken as a function of the observation, but it returned an agent. If it is a "
                "factory that makes agents, name its first parameter env."
            )
        return result
