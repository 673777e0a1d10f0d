"""An agent as it enters a study, under a name and with the wrappers that it needs."""

import functools
import os
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bh_gym.engine.simulator import ENV_POWER_RULES
from bh_gym.errors import InputError, collected_warnings, unknown_name, warn
from bh_gym.plain import is_list
from bh_gym.scenario import Scenario
from bh_gym.scoring.adapters.all_gains import Result, with_guessed_gains
from bh_gym.scoring.adapters.players import optional_attribute
from bh_gym.scoring.adapters.sources import fingerprint, is_built_in, is_own_code, source_of
from bh_gym.scoring.contract import Source
from bh_gym.scoring.episodes.views import Wrappers


class Findings(NamedTuple):
    """What setting an agent up on a scenario has shown. With these, its later episodes build it only once."""

    build_number: int
    terms: Mapping[str, Any]  # those of the finished agent
    has_asked_for_gain: bool  # whether it has refused an env without `gain`


class Entrant(str):
    """An agent's name in a study, which also carries what the user gave."""

    given: Any
    wrappers: Wrappers | str | None
    power: str | None  # the rule under which it runs, whatever its terms say
    findings: dict[int, Findings]  # by `key_of` the scenario
    load_warnings: tuple[str, ...] = ()  # these belong to each of its episodes

    @functools.cached_property
    def source(self) -> Source:
        """How to build it. A saved model is loaded only once for all episodes in this process."""
        with collected_warnings() as warnings:
            source = source_of(self.given, str(self), self.power)
        self.load_warnings = tuple(warnings)
        return source

    def forget_source(self) -> None:
        """Load the agent again when it is next needed."""
        vars(self).pop("source", None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "source"}  # a worker loads that itself

    def with_needed_gains(self, scenario: Scenario, run: Callable[[Scenario], Result]) -> Result:
        """Call `run` with the scenario, or without its field `neighbours` if the agent turns out to need that."""

        def has_term() -> bool:
            found = self.findings.get(key_of(scenario))
            return "needs_all_gains" in {**self.source.terms, **(found.terms if found else {})}

        return with_guessed_gains(str(self), scenario, run, has_term)

    @property
    def is_in_memory(self) -> bool:
        """Whether only this process knows it, so that it can be neither sent to a worker nor saved."""
        return not isinstance(self.given, str) or callable(self.wrappers)

    @property
    def own_code(self) -> list[str]:
        """The `module:name` of the user's own agent and of the wrappers that apply to it."""
        specs = [self.given, self.wrappers if self.source.takes_wrappers else None]
        return [str(spec) for spec in specs if is_own_code(spec)]

    def is_same_agent(self, given: Any) -> bool:
        """Whether `given` is this very agent. An equal name does not show that: a folder may be called `ppo` too."""
        return given is self.given or (isinstance(self.given, str) and given == self.given)

    def fingerprint(self) -> str:
        """A digest that changes with its weights or its code. Built-in agents change with the package."""
        is_wrapped = isinstance(self.wrappers, str) and not is_built_in(self.given)
        return fingerprint(self.given) + (f" through {fingerprint(str(self.wrappers))}" if is_wrapped else "")


def key_of(scenario: Scenario) -> int:
    """A number for a scenario, which is the same in every process."""
    return zlib.crc32(repr(scenario).encode(errors="replace"))


def name_of(given: Any) -> str:
    """The name under which an agent enters if the user gives it none."""
    if isinstance(given, str | os.PathLike):
        return str(given)
    return optional_attribute(given, "__name__") or type(given).__name__


def entrant(
    given: Any, wrappers: Wrappers | str | None = None, name: str | None = None, power: str | None = None
) -> Entrant:
    """Any kind of agent, under `name` or under the name that it suggests."""
    if isinstance(given, Entrant):
        return given
    found = Entrant(name or name_of(given))
    if isinstance(given, os.PathLike):
        given = f"./{given}" if is_built_in(str(given)) else str(given)
    if not (wrappers is None or isinstance(wrappers, str) or callable(wrappers)):
        raise InputError(f"wrappers must be a function from the env to the wrapped env, not {wrappers!r}.")
    if power is not None and not (isinstance(power, str) and power in ENV_POWER_RULES):
        raise unknown_name("power rule for all agents:", power, ENV_POWER_RULES)
    found.given, found.wrappers, found.power, found.findings = given, wrappers, power, {}
    return found


def named_agents(agents: Any) -> list[tuple[Any, Any]]:
    """From one agent, a list of them or a dict by name: each one's name or None, and the agent."""
    if isinstance(agents, Mapping):
        return list(agents.items())
    return [(None, each) for each in (agents if is_list(agents) else [agents])]


def entrants_of(agents: Any, wrappers: Any, power: str | None) -> list[Entrant]:
    """From one agent, a list of them or a dict by name. An agent that is given twice enters once."""
    found = [
        entrant(given, wrappers_for(str(name or name_of(given)), wrappers), name, power)
        for name, given in named_agents(agents)
    ]
    check_names(found, reserved=())
    check_wrappers(wrappers, list(found), found)
    return list(dict.fromkeys(found))


def check_names(entrants: list[Entrant], reserved: tuple[str, ...]) -> None:
    """Refuse two agents of one name. Only the built-in agent may have a `reserved` name."""
    owners: dict[str, Any] = {name: name for name in reserved}
    for each in entrants:
        if not each.is_same_agent(owners.setdefault(each, each.given)):
            raise InputError(
                f"Two agents would be called {str(each)!r}. Give each a name of its own, as in "
                'mine=runs/a, or in Python {"mine": agent}.'
            )


def wrappers_for(name: str, wrappers: Any) -> Wrappers | str | None:
    """An agent's own from a dict of wrappers by name, or else those that all agents share."""
    return wrappers.get(name) if isinstance(wrappers, Mapping) else wrappers


def check_wrappers(wrappers: Any, names: list[str], entrants: list[Entrant]) -> None:
    """Refuse wrappers for an unknown name, and warn of wrappers that no agent will get."""
    for name in wrappers.keys() - {*names} if isinstance(wrappers, Mapping) else ():
        raise unknown_name("agent in wrappers", name, names)
    wrapped = [each for each in entrants if each.wrappers]
    if wrapped and not any(each.source.takes_wrappers for each in wrapped):
        warn("wrappers has no effect on built-in agents, on plans, or on policies that bh-gym trained or exported.")
