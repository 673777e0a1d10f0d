"""Building an agent, and making the env that its terms ask for."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bh_gym.agents.base import Agent, NeedsJointEnv
from bh_gym.agents.sinks import sinks_of
from bh_gym.engine.simulator import Simulator
from bh_gym.envs.base import POWER_LEVELS
from bh_gym.envs.observation import Observation
from bh_gym.envs.observation.gains import is_missing_gain
from bh_gym.errors import InputError, collected_warnings, warn
from bh_gym.scenario import Scenario
from bh_gym.train.episodes.contract import Build, Player, Terms, stated_terms
from bh_gym.train.episodes.entrants import Entrant, entrant
from bh_gym.train.episodes.modules import import_name
from bh_gym.train.episodes.teams import Team
from bh_gym.train.episodes.views import View, Wrappers

_FAILED, _BUILT, _PLAYED = range(3)
_MOST_BUILDS = 3  # a term may follow from the env that another term has chosen


def make_env_and_player(
    agent: Any, scenario: Scenario, seed: int, env_id: str | None = None, underneath: Wrappers | None = None
) -> tuple[gymnasium.Env, Player]:
    """Any kind of agent, ready to play, and the env that it is judged on.

    `env_id` replaces the agent's own. `underneath` wraps the env before any of the user's wrappers do. If the
    scenario has `neighbours` and the agent needs all the gains, the env is made without that field.
    """
    seating = _Seating(entrant(agent), scenario, seed, env_id, underneath)
    for message in seating.entrant.source.warnings:
        warn(message)
    if scenario.neighbours:
        seating = _with_the_gains_it_needs(seating)
    env, player = seating.seat(seating.working_build())
    player.hint = seating.entrant.source.hint
    return env, player


def simulator_of(env: gymnasium.Env) -> Simulator:
    """The state behind an env, for pictures and plans."""
    return env.get_wrapper_attr("_simulator")


class _Trial(NamedTuple):
    """How an agent fared when it was built and asked for one action."""

    stage: int
    wants_gain: bool  # whether it asked for `gain` in vain
    error: str


class _Watched(dict[str, Any]):
    """An observation that notes a request for `gain` that it cannot meet, even if the agent carries on without."""

    missed_gain = False

    def __missing__(self, key: str) -> Any:
        self.missed_gain |= key == "gain"
        raise KeyError(key)

    def get(self, key: str, default: Any = None) -> Any:
        with contextlib.suppress(KeyError):
            return self[key]
        return default


@dataclasses.dataclass
class _Seating:
    entrant: Entrant
    scenario: Scenario
    seed: int
    env_id: str | None
    underneath: Wrappers | None

    def working_build(self) -> Build:
        """Of the readings of the agent's signature, the first of those that get furthest into an episode."""
        source = self.entrant.source
        if len(source.builds) == 1:
            return source.builds[0]
        reached = [self._trial(build).stage for build in source.builds]
        if reached.count(_PLAYED) > 1 and source.doubt:
            warn(source.doubt)
        return source.builds[reached.index(max(reached))]

    @property
    def is_ours(self) -> bool:
        """Whether it is a built-in agent or exported weights. These refuse an env as soon as they are built."""
        return not self.entrant.source.takes_wrappers

    def best_trial(self) -> _Trial:
        """That of the reading of the agent's signature which gets furthest."""
        return max(map(self._trial, self.entrant.source.builds))

    def _trial(self, build: Build) -> _Trial:
        stage, observation = _FAILED, None
        try:
            with collected_warnings():
                env, player = self.seat(build)
                stage = _BUILT
                if not self.is_ours:
                    observation = env.reset(seed=0)[0]
                    observation = _Watched(observation) if isinstance(observation, dict) else observation
                    with player.episode():
                        env.step(player.act(observation))
        except Exception as error:
            wants_gain = is_missing_gain(error) or getattr(observation, "missed_gain", False)
            return _Trial(stage, wants_gain, f"{type(error).__name__}: {error}")
        return _Trial(_PLAYED, getattr(observation, "missed_gain", False), "")

    def seat(self, build: Build) -> tuple[gymnasium.Env, Player]:
        """Terms are read from the finished agent. If they ask for another env, it is built again on that one."""
        first = terms = self._terms({})
        for _ in range(_MOST_BUILDS):
            try:
                with collected_warnings() as warnings:  # those of a build that is thrown away do not count
                    env, player = self._seat_on(terms, build)
                wanted = self._terms(stated_terms(player.agent))
            except NeedsJointEnv as error:
                if (wanted := self._terms(stated_terms(error.agent))) == terms:
                    raise
            if wanted == terms:
                for message in warnings:
                    warn(message)
                return env, player
            terms = wanted
        changing = ", ".join(term for term in Terms._fields if getattr(first, term) != getattr(terms, term))
        warn(
            f"The {changing} of {self.entrant} changes with every env that it is built on. It is taken as the "
            "agent's own attribute, and not as a term. If you meant the term, set it to a fixed value."
        )
        return self._seat_on(first, build)

    def _terms(self, finished: dict[str, Any]) -> Terms:
        name = str(self.entrant)
        terms = Terms(**{**self.entrant.source.terms, **finished}).on(self.scenario, name)
        if self.env_id and terms.per and self.env_id != terms.env_id:
            raise InputError(f"{name} has the term per, so it runs only in {terms.env_id}. Leave out --env.")
        return terms._replace(env_id=self.env_id or terms.env_id)

    def _seat_on(self, terms: Terms, build: Build) -> tuple[gymnasium.Env, Player]:
        name, source = str(self.entrant), self.entrant.source
        options: dict[str, Any] = {"observe_age": True} if terms.needs_age else {}
        if terms.power_levels != POWER_LEVELS:
            options["power_levels"] = terms.power_levels
        env = gymnasium.make(
            terms.env_id, scenario=self.scenario, power=terms.power, disable_env_checker=True, **options
        )
        env = self.underneath(env) if self.underneath else env
        wrappers = self.entrant.wrappers if source.takes_wrappers else None
        if terms.per and wrappers:
            raise InputError(f"{name} has the term per, so it cannot take wrappers. Change its observation inside it.")
        if terms.per:
            return env, Team(build, env, self.seed, terms.per, name, source.origin)
        if wrappers:
            env = View(env, import_name(wrappers) if isinstance(wrappers, str) else wrappers)
        agent = build(env, self.seed)
        if isinstance(env, View):
            env.warn_of_lost_statistics()
        elif isinstance(agent, Agent) and _would_guess_sinks(agent):
            return env, _CellPlayer(agent, name, source.origin, simulator_of(env))
        return env, Player(agent, name, source.origin)


def _with_the_gains_it_needs(near: _Seating) -> _Seating:
    """An agent does not say which form of the gains it reads, so it is tried on one slot of each."""
    on_near = near.best_trial()
    if on_near.stage == _PLAYED and not on_near.wants_gain:
        return near
    dense = dataclasses.replace(near, scenario=near.scenario._with_all_gains())
    on_dense = dense.best_trial()
    if on_dense.stage < on_near.stage or (on_dense.stage == on_near.stage and not on_near.wants_gain):
        return near
    if not (on_near.wants_gain or near.is_ours):
        warn(f"{near.entrant} fails on the observation with neighbours ({on_near.error}), so it is given all gains.")
    return dense


def _would_guess_sinks(agent: Agent) -> bool:
    is_unchanged = type(agent).predict is Agent.predict
    return is_unchanged and agent._in_joint_env and not agent._picks_sinks and agent.scenario.state_delay_slots > 0


class _CellPlayer(Player):
    """An agent that chooses cells, in the joint env under a delay. Each beam serves its cell's present served sink."""

    def __init__(self, agent: Agent, name: str, origin: Any, simulator: Simulator) -> None:
        super().__init__(agent, name, origin)
        self._simulator = simulator

    def act(self, observation: Observation) -> np.ndarray:
        state = self._simulator.state
        cells = self.agent._decide(observation, np.array([state.slot == 0]))
        return sinks_of(cells, state.served_sink.ravel(), state.sizes["S"])
