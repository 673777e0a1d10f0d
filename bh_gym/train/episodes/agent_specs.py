"""Agents as users give them: a built-in name, `module:name`, a run directory, a checkpoint or an object."""

import hashlib
import inspect
import os
import sys
from pathlib import Path
from typing import Any

import gymnasium

from bh_gym.agents.base import JOINT_ENV, Agent, env_id_for
from bh_gym.agents.registry import AGENTS, check_options, make_agent
from bh_gym.engine.simulator import Simulator
from bh_gym.errors import CannotRun, InputError, unknown_name, warn
from bh_gym.scenario import Scenario
from bh_gym.train.episodes.own_agents import NAME_IN_MODULE, as_predictor, build, import_name, own_factory, with_terms
from bh_gym.train.episodes.views import View, Wrappers
from bh_gym.train.learning.checkpoints import agent_factory
from bh_gym.train.learning.models import is_model, statistics_file
from bh_gym.train.learning.runs import CONFIG, checkpoint_of
from bh_gym.train.settings import parse_settings


class Entrant(str):
    """An agent's name in a study, which also carries what it stands for and the view that it needs."""

    source: Any
    wrappers: Wrappers | str | None

    @property
    def is_in_memory(self) -> bool:
        """Whether only this process knows it, so that it can be neither sent to a worker nor saved."""
        return not isinstance(self.source, str) or callable(self.wrappers)


def entrant(source: Any, wrappers: Wrappers | str | None = None, name: str | None = None) -> Entrant:
    """Any kind of agent, by `name` or by the name that it suggests."""
    if isinstance(source, Entrant):
        return source
    if isinstance(source, os.PathLike):
        name = name or str(source)
        source = f"./{source}" if is_built_in(str(source)) else str(source)
    if not (wrappers is None or isinstance(wrappers, str) or callable(wrappers)):
        raise InputError(f"wrappers must be a function from the env to the wrapped env, not {wrappers!r}.")
    found = Entrant(name or (source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)))
    found.source, found.wrappers = source, wrappers
    return found


def make_env_and_agent(
    spec: str, scenario: Scenario, seed: int, env_id: str | None = None, underneath: Wrappers | None = None
) -> tuple[gymnasium.Env, Any]:
    """The agent, and the env that it is judged on: its own kind or `env_id`, with its own power rule.

    `underneath` wraps the env before any of the user's wrappers do.
    """
    spec = entrant(spec)
    factory = _factory(spec.source)
    wrappers = spec.wrappers if getattr(factory, "takes_wrappers", True) else None

    def env_for(owner: Any) -> gymnasium.Env:
        kind = env_id or env_id_for(scenario, getattr(owner, "env_id", Agent.env_id))
        power = getattr(owner, "power", Agent.power)
        if scenario.is_fleet and getattr(owner, "env_id", None) == JOINT_ENV:
            raise CannotRun(f"{spec} chooses sinks for one satellite, so it cannot run on several. Try jbspo.")
        fields: Any = {"observe_age": True} if getattr(owner, "needs_age", False) else {}
        if levels := getattr(owner, "power_levels", None):
            fields["power_levels"] = levels
        env = gymnasium.make(kind, scenario=scenario, power=power, disable_env_checker=True, **fields)
        env = underneath(env) if underneath else env
        return View(env, import_name(wrappers) if isinstance(wrappers, str) else wrappers) if wrappers else env

    env = env_for(factory)
    agent = as_predictor(build(factory, env, seed), spec)
    if getattr(agent, "power", env.get_wrapper_attr("power")) != env.get_wrapper_attr("power"):
        env = env_for(agent)
    return env, agent


def warn_of_unused_wrappers(entrants: list[Entrant]) -> None:
    """Built-in agents and bh-gym's own runs always see the env as it is."""
    wrapped = [each for each in entrants if each.wrappers]
    if wrapped and not any(getattr(_factory(each.source), "takes_wrappers", True) for each in wrapped):
        warn("wrappers has no effect on built-in agents, or on policies that bh-gym trained or exported.")


def simulator_of(env: gymnasium.Env) -> Simulator:
    """The state behind an env, for pictures and plans."""
    return env.get_wrapper_attr("_simulator")


def is_built_in(spec: str) -> bool:
    """Whether `spec` is an agent's name, alone or with options, as in planner:fairness=0.5."""
    name, _, settings = spec.partition(":")
    return name in AGENTS and (not settings or "=" in settings)


def _factory(source: Any) -> Any:
    if not isinstance(source, str):
        return agent_factory(source) if is_model(source) else own_factory(source, is_named=False)
    if is_built_in(source):
        return _built_in_factory(source)
    if path := _saved(source):
        return agent_factory(path)
    if NAME_IN_MODULE.fullmatch(source):
        found = import_name(source)
        return agent_factory(found) if is_model(found) else own_factory(found, is_named=True)
    if os.sep in source or Path(source).suffix:
        raise InputError(f"There is no run directory or checkpoint at {source}. Check the path.")
    raise InputError(f"{unknown_name('agent', source, AGENTS)} A run directory or module:Class works too.")


def _saved(source: str) -> Path | None:
    """The checkpoint that this names. SB3 adds .zip to the name that a user saves by."""
    if os.path.exists(source):
        return checkpoint_of(Path(source))
    return Path(f"{source}.zip") if os.path.isfile(f"{source}.zip") else None


def _built_in_factory(spec: str) -> Any:
    name, _, settings = spec.partition(":")
    options = parse_settings(settings.split(",")) if settings else {}
    check_options(name, options)
    if Path(spec, CONFIG).is_file():
        warn(f"{spec} means the built-in agent. For your run of that name, write ./{spec}")
    factory = with_terms(lambda env, seed: make_agent(name, env, seed, **options), AGENTS[name])
    factory.takes_wrappers = False
    return factory


def fingerprint(spec: str) -> str:
    """A digest that changes with the agent's weights or code. Built-in agents change with the package."""
    spec = entrant(spec)
    if is_built_in(spec.source):
        return spec.source
    view = f" through {_code_fingerprint(spec.wrappers)}" if isinstance(spec.wrappers, str) else ""
    if path := _saved(spec.source):
        return digest_files([file for file in (path, statistics_file(path)) if file]) + view
    return _code_fingerprint(spec.source) + view


def _code_fingerprint(spec: str) -> str:
    found = import_name(spec)
    source = Path(inspect.getfile(sys.modules[spec.partition(":")[0]]))
    # Helpers in the agent's folder are part of it, including those that it has not imported yet.
    loaded = {
        Path(file) for module in list(sys.modules.values()) if (file := getattr(module, "__dict__", {}).get("__file__"))
    }
    loaded |= set(source.parent.glob("*.py"))
    own = {path for path in loaded if path.is_relative_to(source.parent) and "site-packages" not in path.parts}
    return f"{spec} {getattr(found, 'version', '')} {digest_files(sorted(own | {source}))}"


def digest_files(paths: list[Path]) -> str:
    """SHA-256 of the files' contents."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
