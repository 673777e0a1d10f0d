"""How to call a user's class or factory, as far as its signature tells."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import gymnasium

from bh_gym.errors import InputError, collected_warnings, warn
from bh_gym.scoring.adapters.players import fixed_arguments
from bh_gym.scoring.contract import Build, Trial

Parameter = inspect.Parameter
Call = Callable[[gymnasium.Env, int], Any]  # from the env and the seed to the user's finished agent
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_FAILED, _BUILT, _PLAYED = range(3)


def calls_of(maker: Any, name: str) -> tuple[tuple[Call, ...], str]:
    """The ways to call it, and a message for the case that more than one of them works."""
    parameters = inspect.signature(maker).parameters
    first = next((p for p in parameters.values() if p.name != "seed" and p.kind is not p.VAR_KEYWORD), None)
    for_env = parameters.get("env") or next(filter(_is_for_env, parameters.values()), None)
    if for_env is None and first is not None and first.default is Parameter.empty:
        for_env = first
    for each in parameters.values():
        if each.default is each.empty and each.kind not in _VARIADIC and each is not for_env and each.name != "seed":
            raise InputError(
                f"{name} needs the argument {each.name}, but it is given only env and seed. Give {each.name} a "
                "default, or pass an instance."
            )
    if for_env is not None or first is None or first.default is not None or _says_other_type(first):
        return (_call(maker, for_env),), ""
    doubt = (
        f"The parameter {first.name} of {name} could be meant for the env, or be an option of its own. It is left at "
        "None. If it should get the env, name it env. If not, give it a type annotation."
    )
    return (_call(maker, None), _call(maker, first)), doubt


def working_build(builds: tuple[Build, ...], trial: Trial, doubt: str) -> int:
    """Try each way to build an agent, and return the index of the one that gets furthest into an episode.

    The earlier one wins a tie. If more than one can play a slot, `doubt` is given as a warning.
    """
    reached = [_FAILED] * len(builds)
    for number, build in enumerate(builds if len(builds) > 1 else ()):
        with contextlib.suppress(Exception), collected_warnings():
            env, player = trial(build)
            reached[number] = _BUILT
            env.step(player.act(env.reset(seed=0)[0]))
            reached[number] = _PLAYED
    if reached.count(_PLAYED) > 1 and doubt:
        warn(doubt)
    return reached.index(max(reached))


def _is_for_env(parameter: Parameter) -> bool:
    if parameter.default is not None and parameter.default is not Parameter.empty:
        return False
    is_named_so = parameter.name.lower().split("_")[-1] in ("env", "environment")
    return is_named_so or "Env" in _annotation(parameter) or "Wrapper" in _annotation(parameter)


def _annotation(parameter: Parameter) -> str:
    return "" if parameter.annotation is Parameter.empty else str(parameter.annotation)


def _says_other_type(parameter: Parameter) -> bool:
    annotation = _annotation(parameter)
    return bool(annotation) and "Any" not in annotation and "object" not in annotation


def _call(maker: Any, for_env: Parameter | None) -> Call:
    parameters = inspect.signature(maker).parameters
    takes_seed = "seed" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    takes_seed &= "seed" not in fixed_arguments(maker)

    def call(env: gymnasium.Env, seed: int) -> Any:
        named: dict[str, Any] = {"seed": seed} if takes_seed else {}
        if for_env is None:
            return maker(**named)
        if for_env.name == next(iter(parameters)) and for_env.kind is not Parameter.KEYWORD_ONLY:
            return maker(env, **named)
        return maker(**named | {for_env.name: env})

    return call
