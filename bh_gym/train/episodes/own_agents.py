"""A user's own code as an agent: a class, an instance, a factory, or a function of the observation."""

import contextlib
import dataclasses
import importlib
import inspect
import numbers
import os
import re
import sys
from collections.abc import Callable
from typing import Any

import gymnasium

from bh_gym.agents import Agent
from bh_gym.agents.base import JOINT_ENV
from bh_gym.envs.unwrap import scenario_of
from bh_gym.errors import InputError, unknown_name, warn
from bh_gym.scenario import Scenario
from bh_gym.train.learning.models import ModelAgent

NAME_IN_MODULE = re.compile(r"[\w.]+:\w+")
TERMS = ("env_id", "power", "needs_age")
_PREDICT_OPTIONS = ("state", "episode_start", "deterministic")


def import_name(spec: str) -> Any:
    """What `module:name` stands for. The module may be in the current folder."""
    if not NAME_IN_MODULE.fullmatch(spec):
        raise InputError(f"Write module:name, such as my_module:wrap, not {spec!r}.")
    module_name, name = spec.split(":")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f"Cannot import {module_name} for {spec}: {type(error).__name__}: {error}. "
            "It must be installed or in the current folder, and named without .py."
        ) from None
    if not _is_usable(getattr(module, name, None)):
        raise unknown_name(f"name in {module_name}:", name, [key for key, v in vars(module).items() if _is_usable(v)])
    return getattr(module, name)


def _is_usable(value: Any) -> bool:
    return callable(value) or hasattr(value, "predict")


def build(factory: Any, env: gymnasium.Env, seed: int) -> Any:
    """Call a class or factory with those of `env` and `seed` that it takes."""
    parameters = inspect.signature(factory).parameters
    takes_seed = "seed" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return factory(*([env] if parameters.keys() - {"seed"} else []), **({"seed": seed} if takes_seed else {}))


def with_terms(factory: Any, owner: Any) -> Any:
    """`factory`, to be judged on the env and power rule that `owner` names."""
    vars(factory).update({term: getattr(owner, term) for term in TERMS if hasattr(owner, term)})
    return factory


class _Adapter:
    """Gives SB3's `predict` to a function, or to a `predict` that takes less or returns only the action."""

    def __init__(self, decide: Callable[..., Any]) -> None:
        parameters = inspect.signature(decide).parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values()) and inspect.ismethod(decide)
        self._decide = decide
        self._options = [name for name in _PREDICT_OPTIONS if takes_any or name in list(parameters)[1:]]

    def predict(self, observation: Any, **options: Any) -> tuple[Any, Any]:
        result = self._decide(observation, **{name: options[name] for name in self._options})
        is_pair = isinstance(result, tuple) and len(result) == 2
        is_two_cells = is_pair and "state" not in self._options and all(isinstance(x, numbers.Number) for x in result)
        return result if is_pair and not is_two_cells else (result, None)


def as_predictor(agent: Any, name: str) -> Any:
    """An object whose `predict` is SB3's."""
    if isinstance(agent, Agent | ModelAgent):
        return agent
    if not _is_usable(agent):
        raise InputError(f"{name} has no predict method. Subclass bh_gym.agents.Agent and write select.")
    return with_terms(_Adapter(getattr(agent, "predict", agent)), agent)


def own_factory(source: Any, is_named: bool) -> Any:
    """A callable from (env, seed) to the agent. `is_named` says that `source` came as module:name."""
    if inspect.isclass(source):
        return source
    if not _is_usable(source):
        raise InputError(f"An agent is a name, a path, a class, a model or a function, not {source!r}.")
    parameters = [] if hasattr(source, "predict") else list(inspect.signature(source).parameters)
    if not hasattr(source, "predict") and (not parameters or parameters[0] in ("env", "seed")):
        return source

    def factory(env: gymnasium.Env, seed: int) -> Any:
        if is_named and parameters and not parameters[0].startswith(("obs", "state")):
            # Its parameter's name leaves open whether it wants the env or an observation.
            with contextlib.suppress(Exception):
                if hasattr(made := build(source, env, seed), "predict"):
                    return made
        own, judged = getattr(source, "scenario", None), scenario_of(env)
        if isinstance(own, Scenario) and dataclasses.replace(own, observe_age=judged.observe_age) != judged:
            warn("This agent was made for another scenario than it is judged on. Pass its class, or that scenario.")
        return source

    with_terms(factory, source)
    if getattr(source, "_in_joint_env", False):  # it picks cells, but answers in that env's sinks
        vars(factory)["env_id"] = JOINT_ENV
    return factory
