"""Agents as users name them: a built-in name, `module:Class`, a run directory or a checkpoint."""

import hashlib
import importlib
import inspect
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import gymnasium

from bh_gym.agents.registry import AGENTS, check_options, make_agent
from bh_gym.engine.simulator import Simulator
from bh_gym.errors import InputError, unknown_name
from bh_gym.scenario import Scenario
from bh_gym.train.learning.runs import CONFIG, checkpoint_of
from bh_gym.train.settings import parse_settings

_CLASS_SPEC = re.compile(r"[\w.]+:\w+")


def make_env_and_agent(
    spec: str, scenario: Scenario, seed: int, env_id: str | None = None
) -> tuple[gymnasium.Env, Any]:
    """The agent, and the env that it is judged on: its own kind or `env_id`, with its own power rule."""

    def env_for(owner: Any) -> gymnasium.Env:
        kind, power = env_id or getattr(owner, "env_id", "BeamHopping-v0"), getattr(owner, "power", "optimized")
        fields = {"observe_age": True} if getattr(owner, "needs_age", False) else {}
        return gymnasium.make(kind, scenario=scenario, power=power, disable_env_checker=True, **fields)

    factory = _factory(spec)
    env = env_for(factory)
    parameters = inspect.signature(factory).parameters
    takes_seed = "seed" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    agent = factory(*([env] if parameters.keys() - {"seed"} else []), **({"seed": seed} if takes_seed else {}))
    if not hasattr(agent, "predict"):
        raise InputError(f"{spec} has no predict method. Subclass bh_gym.agents.Agent and write select.")
    if getattr(agent, "power", "optimized") != env.get_wrapper_attr("power"):
        env = env_for(agent)
    return env, agent


def simulator_of(env: gymnasium.Env) -> Simulator:
    """The state behind an env, for pictures and plans."""
    return env.get_wrapper_attr("_simulator")


def is_built_in(spec: str) -> bool:
    """Whether `spec` is an agent's name, alone or with options, as in planner:fairness=0.5."""
    name, _, settings = spec.partition(":")
    return name in AGENTS and (not settings or "=" in settings)


def _factory(spec: str) -> Any:
    if is_built_in(spec):
        name, _, settings = spec.partition(":")
        options = parse_settings(settings.split(",")) if settings else {}
        check_options(name, options)
        if Path(spec, CONFIG).is_file():
            warnings.warn(f"{spec} means the built-in agent. For your run of that name, write ./{spec}", stacklevel=1)

        def factory(env: gymnasium.Env, seed: int) -> Any:
            return make_agent(name, env, seed, **options)

        for term in ("env_id", "power", "needs_age"):
            setattr(factory, term, getattr(AGENTS[name], term))
        return factory
    if os.path.exists(spec):
        from bh_gym.train.learning.checkpoints import agent_factory

        return agent_factory(checkpoint_of(Path(spec)))
    if _CLASS_SPEC.fullmatch(spec):
        return _import_class(spec)
    if os.sep in spec or Path(spec).suffix:
        raise InputError(f"There is no run directory or checkpoint at {spec}. Check the path.")
    raise InputError(f"{unknown_name('agent', spec, AGENTS)} A run directory or module:Class works too.")


def _import_class(spec: str) -> Any:
    module_name, class_name = spec.split(":")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f"Cannot import {module_name} for the agent {spec}: {type(error).__name__}: {error}. "
            "It must be installed or in the current folder, and named without .py."
        ) from None
    if not callable(getattr(module, class_name, None)):
        classes = [name for name, value in vars(module).items() if inspect.isclass(value)]
        raise unknown_name(f"class in {module_name}:", class_name, classes)
    return getattr(module, class_name)


def fingerprint(spec: str) -> str:
    """A digest that changes with the agent's weights or code. Built-in agents change with the package."""
    if is_built_in(spec):
        return spec
    if os.path.exists(spec):
        return digest_files([checkpoint_of(Path(spec))])
    factory = _import_class(spec)
    source = Path(inspect.getfile(sys.modules[spec.partition(":")[0]]))
    # Helpers in the agent's folder are part of it, including those that it has not imported yet.
    loaded = {Path(file) for module in list(sys.modules.values()) if (file := vars(module).get("__file__"))}
    loaded |= set(source.parent.glob("*.py"))
    own = {path for path in loaded if path.is_relative_to(source.parent) and "site-packages" not in path.parts}
    return f"{spec} {getattr(factory, 'version', '')} {digest_files(sorted(own | {source}))}"


def digest_files(paths: list[Path]) -> str:
    """SHA-256 of the files' contents."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
