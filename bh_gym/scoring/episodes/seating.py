"""Building an agent, and making the env that its terms ask for."""

import contextlib
import dataclasses
import functools
from typing import Any

import gymnasium
import numpy as np

from bh_gym.agents.base import Agent, NeedsJointEnv
from bh_gym.agents.sinks import sinks_of
from bh_gym.engine.actions.parts import POWER_LEVELS
from bh_gym.engine.simulator import Simulator
from bh_gym.envs.observation import Observation
from bh_gym.errors import InputError, collected_warnings, warn, warn_of_all
from bh_gym.scenario import Scenario
from bh_gym.scoring.episodes.all_gains import with_needed_gains
from bh_gym.scoring.episodes.contract import Build, Player, Terms, stated_terms
from bh_gym.scoring.episodes.entrants import Entrant, entrant
from bh_gym.scoring.episodes.modules import import_name
from bh_gym.scoring.episodes.teams import Team
from bh_gym.scoring.episodes.views import View, Wrappers
from bh_gym.wrappers.sealing import AGENT_SEED, as_spare, explained_spare, watch

_FAILED, _BUILT, _PLAYED = range(3)
_MOST_BUILDS = 3  # a term may follow from the env that another term has chosen


def make_env_and_player(
    agent: Any,
    scenario: Scenario,
    seed: int,
    env_id: str | None = None,
    underneath: Wrappers | None = None,
    is_sealed: bool = False,
) -> tuple[gymnasium.Env, Player]:
    """Any kind of agent, ready to play, and the env that it is judged on.

    `env_id` replaces the agent's own. `underneath` wraps the env before any of the user's wrappers do. If the
    agent cannot be built without `gain`, the env is made without the field `neighbours`. If `is_sealed`, the agent is
    given neither that env nor `seed`.
    """
    entered = entrant(agent)
    warn_of_all(entered.source.warnings)

    def seat(shown: Scenario) -> tuple[gymnasium.Env, Player]:
        seating = _Seating(entered, shown, AGENT_SEED if is_sealed else seed, env_id, underneath, is_sealed)
        return seating.seat(seating.working_build())

    env, player = with_needed_gains(entered, scenario, seat)
    player.hint, player.is_sealed = entered.source.hint, is_sealed
    return env, player


def simulator_of(env: gymnasium.Env) -> Simulator:
    """The state behind an env, for pictures and plans."""
    return env.get_wrapper_attr("_simulator")


@dataclasses.dataclass
class _Seating:
    entrant: Entrant
    scenario: Scenario
    seed: int
    env_id: str | None
    underneath: Wrappers | None
    is_sealed: bool

    def working_build(self) -> Build:
        """Of the readings of the agent's signature, the first of those that get furthest into an episode."""
        source = self.entrant.source
        if len(source.builds) == 1:
            return source.builds[0]
        reached = [self._furthest_stage(build) for build in source.builds]
        if reached.count(_PLAYED) > 1 and source.doubt:
            warn(source.doubt)
        return source.builds[reached.index(max(reached))]

    def _furthest_stage(self, build: Build) -> int:
        stage = _FAILED
        with contextlib.suppress(Exception), collected_warnings():
            env, player = self.seat(build)
            stage = _BUILT
            env.step(player.act(env.reset(seed=0)[0]))
            stage = _PLAYED
        return stage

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
                warn_of_all(warnings)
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
        make = functools.partial(
            gymnasium.make, terms.env_id, scenario=self.scenario, power=terms.power, disable_env_checker=True, **options
        )
        env = self.underneath(make()) if self.underneath else make()
        wrappers = self.entrant.wrappers if source.takes_wrappers else None
        if terms.per and wrappers:
            raise InputError(f"{name} has the term per, so it cannot take wrappers. Change its observation inside it.")
        if terms.per:
            return env, Team(build, env, self.seed, terms.per, name, source.origin)
        spare = as_spare(make()) if self.is_sealed else None
        with explained_spare(self.is_sealed):
            if wrappers:
                env = View(env, import_name(wrappers) if isinstance(wrappers, str) else wrappers, spare)
            if spare is None:
                agent = build(env, self.seed)
            else:
                # The spare env has the very wrappers that run the episode, so the agent can ask them for action masks.
                agent = build(as_spare(env.env) if isinstance(env, View) else spare, self.seed)
                watch(spare)
        if isinstance(env, View):
            env.warn_of_lost_statistics()
        elif isinstance(agent, Agent) and _would_guess_sinks(agent):
            return env, _CellPlayer(agent, name, source.origin, simulator_of(env))
        return env, Player(agent, name, source.origin)


def _would_guess_sinks(agent: Agent) -> bool:
    is_unchanged = type(agent).predict is Agent.predict
    return is_unchanged and agent._in_joint_env and not agent._picks_sinks and agent.scenario.state_delay_slots > 0


class _CellPlayer(Player):
    """An agent that chooses cells, in the joint env under a delay. Each beam serves its cell's present served sink."""

    def __init__(self, agent: Agent, name: str, origin: Any, simulator: Simulator) -> None:
        super().__init__(agent, name, origin)
        self._simulator = simulator

    def act(self, observation: Observation) -> np.ndarray:
        state, layout = self._simulator.state, self._simulator.layout
        action = self.agent._decide(observation, np.array([state.slot == 0]))
        sinks = sinks_of(layout.targets(action), state.served_sink.ravel(), state.sizes["S"])
        return layout.completed(layout.with_targets(action, sinks))
