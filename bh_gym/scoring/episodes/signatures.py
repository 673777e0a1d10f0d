"""How to call a user's class or factory, as far as its signature tells."""

import inspect
from typing import Any

import gymnasium

from bh_gym.errors import InputError
from bh_gym.scoring.episodes.contract import Build, fixed_arguments

Parameter = inspect.Parameter
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def builds_of(maker: Any, name: str) -> tuple[tuple[Build, ...], str]:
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
        return (_build(maker, for_env),), ""
    doubt = (
        f"The parameter {first.name} of {name} could be meant for the env, or be an option of its own. It is left at "
        "None. If it should get the env, name it env. If not, give it a type annotation."
    )
    return (_build(maker, None), _build(maker, first)), doubt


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


def _build(maker: Any, for_env: Parameter | None) -> Build:
    parameters = inspect.signature(maker).parameters
    takes_seed = "seed" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    takes_seed &= "seed" not in fixed_arguments(maker)

    def build(env: gymnasium.Env, seed: int) -> Any:
        named: dict[str, Any] = {"seed": seed} if takes_seed else {}
        if for_env is None:
            return maker(**named)
        if for_env.name == next(iter(parameters)) and for_env.kind is not Parameter.KEYWORD_ONLY:
            return maker(env, **named)
        return maker(**named | {for_env.name: env})

    return build
