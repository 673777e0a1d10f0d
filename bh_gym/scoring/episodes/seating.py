"""Building an agent, and making the env that its terms ask for."""

import dataclasses
from typing import Any

import gymnasium
import numpy as np

from bh_gym.agents.base import Agent, NeedsJointEnv
from bh_gym.agents.sinks import sinks_of
from bh_gym.engine.actions.parts import POWER_LEVELS
from bh_gym.engine.simulator import Simulator
from bh_gym.envs.unwrap import layout_of
from bh_gym.errors import InputError, NeedsAllGains, collected_warnings, warn, warn_of_all
from bh_gym.scenario import Scenario
from bh_gym.scoring.adapters.modules import import_name
from bh_gym.scoring.adapters.players import stated_terms
from bh_gym.scoring.contract import Build, Player, Terms
from bh_gym.scoring.episodes.entrants import Entrant, Findings, entrant, key_of
from bh_gym.scoring.episodes.teams import Team
from bh_gym.scoring.episodes.views import View, Wrappers
from bh_gym.wrappers.sealing import AGENT_SEED, as_spare, explained_spare, watch

_MOST_BUILDS = 3  # a term may follow from the env that another term has chosen


def make_env_and_player(agent: Any, scenario: Scenario, seed: int, **options: Any) -> tuple[gymnasium.Env, Player]:
    """Any kind of agent, ready to play, and the env that it is judged on. The `options` are those of `Seating`."""
    entered = entrant(agent)
    return entered.with_needed_gains(scenario, lambda shown: Seating(entered, shown, seed, **options).seat())


def simulator_of(env: gymnasium.Env) -> Simulator:
    """The state behind an env, for pictures and plans."""
    return env.get_wrapper_attr("_simulator")


@dataclasses.dataclass
class Seating:
    """An agent that is about to play the episode of this scenario and seed."""

    entrant: Entrant
    scenario: Scenario
    seed: int
    env_id: str | None = None  # replaces the agent's own
    underneath: Wrappers | None = None  # wraps the env before any of the user's wrappers do
    is_sealed: bool = False  # whether the agent is given neither that env nor the seed

    def seat(self) -> tuple[gymnasium.Env, Player]:
        """The env and the player."""
        source, key = self.entrant.source, key_of(self.scenario)
        warn_of_all(self.entrant.load_warnings)
        if (found := self.entrant.findings.get(key)) is None:
            blank = Findings(0, {}, has_asked_for_gain=False)
            number = source.choose(source.builds, lambda build: self._settled(build, blank)[:2])
            found = blank._replace(build_number=number)
        env, player, self.entrant.findings[key] = self._settled(source.builds[found.build_number], found)
        player.is_sealed = self.is_sealed
        return env, player

    def _settled(self, build: Build, found: Findings) -> tuple[gymnasium.Env, Player, Findings]:
        """Terms are read from the finished agent. If they ask for another env, it is built again on that one."""
        n_builds = 0
        while n_builds < _MOST_BUILDS:
            terms = self._terms(found)
            try:
                with collected_warnings() as warnings:  # those of a build that is thrown away do not count
                    env, player = self._seat_on(terms, build)
            except (NeedsAllGains, NeedsJointEnv) as error:  # it has said what it needs before it was finished
                if isinstance(error, NeedsJointEnv):
                    found, n_builds = found._replace(terms=stated_terms(error.agent)), n_builds + 1
                elif self.entrant.source.terms.get("needs_all_gains", True):
                    found = found._replace(has_asked_for_gain=True)
                if self._terms(found) == terms:
                    raise
                continue
            found, n_builds = found._replace(terms=player.terms), n_builds + 1
            if self._terms(found) == terms:
                warn_of_all(warnings)
                return env, player, found
        unstated = found._replace(terms={})
        first, last = self._terms(unstated), self._terms(found)
        changing = ", ".join(term for term in Terms._fields if getattr(first, term) != getattr(last, term))
        warn(
            f"The {changing} of {self.entrant} changes with every env that it is built on. It is taken as the "
            "agent's own attribute, and not as a term. If you meant the term, set it to a fixed value."
        )
        return *self._seat_on(first, build), unstated

    def _terms(self, found: Findings) -> Terms:
        name, stated = str(self.entrant), {**self.entrant.source.terms, **found.terms}
        if found.has_asked_for_gain:
            stated["needs_all_gains"] = True
        terms = Terms(**stated).on(self.scenario, name)
        if self.env_id and terms.per and self.env_id != terms.env_id:
            raise InputError(f"{name} has the term per, so it runs only in {terms.env_id}. Leave out --env.")
        return terms._replace(env_id=self.env_id or terms.env_id)

    def _new_env(self, terms: Terms, power: str | None) -> gymnasium.Env:
        """The env of these terms. If a `power` rule is given, the env takes that in place of the agent's."""
        scenario = self.scenario._with_all_gains() if terms.needs_all_gains else self.scenario
        options: dict[str, Any] = {"observe_age": True} if terms.needs_age else {}
        if not power and terms.power_levels != POWER_LEVELS:
            options["power_levels"] = terms.power_levels
        options |= {"scenario": scenario, "power": power or terms.power, "disable_env_checker": True}
        env = gymnasium.make(terms.env_id, **options)
        return _WithoutLevels(env, self._new_env(terms, None)) if power and terms.power == "agent" else env

    def _seat_on(self, terms: Terms, build: Build) -> tuple[gymnasium.Env, Player]:
        name, seed = str(self.entrant), AGENT_SEED if self.is_sealed else self.seed
        env = self._new_env(terms, self.entrant.power)
        env = self.underneath(env) if self.underneath else env
        wrappers = self.entrant.wrappers if self.entrant.source.takes_wrappers else None
        if terms.per and wrappers:
            raise InputError(f"{name} has the term per, so it cannot take wrappers. Change its observation inside it.")
        if terms.per:
            return env, Team(build, env, seed, terms.per, name)
        spare = as_spare(self._new_env(terms, self.entrant.power)) if self.is_sealed else None
        with explained_spare(self.is_sealed):
            if wrappers:
                env = View(env, import_name(wrappers) if isinstance(wrappers, str) else wrappers, spare)
            if spare is None:
                player = build(env, seed)
            else:
                # The spare env has the very wrappers that run the episode, so the agent can ask them for action masks.
                player = build(as_spare(env.env) if isinstance(env, View) else spare, seed)
                watch(spare)
        if isinstance(env, View):
            env.warn_of_lost_statistics()
        elif isinstance(player.agent, Agent) and _would_guess_sinks(player.agent):
            return env, _CellPlayer(player, simulator_of(env))
        return env, player


class _WithoutLevels(gymnasium.ActionWrapper):
    """Takes the actions of the agent's `own` env, and passes them on without their levels of power."""

    def __init__(self, env: gymnasium.Env, own: gymnasium.Env) -> None:
        super().__init__(env)
        self.action_space, self._action_layout = own.action_space, layout_of(own)

    def action(self, action: Any) -> np.ndarray:
        first = self._action_layout.first_entry("power")
        return np.delete(action, slice(first, first + self._action_layout.n_beams))


def _would_guess_sinks(agent: Agent) -> bool:
    is_unchanged = type(agent).predict is Agent.predict
    return is_unchanged and agent._in_joint_env and not agent._picks_sinks and agent.scenario.state_delay_slots > 0


class _CellPlayer(Player):
    """An agent that chooses cells, in the joint env under a delay. Each beam serves its cell's present served sink."""

    def __init__(self, player: Player, simulator: Simulator) -> None:
        super().__init__(player.agent, player.terms)
        self._player, self._simulator = player, simulator

    def episode(self) -> Any:
        return self._player.episode()

    def act(self, observation: Any) -> np.ndarray:
        state, layout = self._simulator.state, self._simulator.layout
        action = self.agent._decide(observation, np.array([state.slot == 0]))
        sinks = sinks_of(layout.targets(action), state.served_sink.ravel(), state.sizes["S"])
        return layout.completed(layout.with_targets(action, sinks))
