"""Dataclass fields that carry their own limits, unit and help, and the checks that enforce them."""

import dataclasses
import datetime
import numbers
import os
import typing
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from bh_gym.errors import InputError, check_number, unknown_name, warn
from bh_gym.plain import is_list
from bh_gym.scenario.paths import is_bundled_setting


@dataclasses.dataclass(frozen=True)
class About:
    """All there is to know of a field, beside its name, type and default."""

    help: str
    limits: tuple[float, float] | None = None
    unit: str = ""
    needs: str | None = None  # a field that must be set with this one
    excludes: tuple[str, ...] = ()  # fields that must not be
    is_file: bool = False
    is_function: bool = False
    idle: tuple[str, Callable[[Any], Any]] | None = None  # when it has no effect, in words and as a test


def number(default: Any, low: float, high: float, unit: str, help: str, **rules: Any) -> Any:
    """A numeric field that must lie in [low, high]. `rules` are the rest of `About`."""
    return option(default, help, limits=(low, high), unit=unit, **rules)


def option(default: Any, help: str, **rules: Any) -> Any:
    """A field that holds text, a choice, a switch or a function."""
    facts = About(help, **rules)
    return dataclasses.field(default=default, hash=False if facts.is_function else None, metadata={"about": facts})


def about(field: dataclasses.Field[Any]) -> About:
    """What `number` or `option` was told."""
    return field.metadata["about"]


def describe_fields(cls: Any) -> list[list[str]]:
    """A header, then each field's name, default, values, unit and help."""
    rows = [["Field", "Default", "Values", "Unit", "Meaning"]]
    for field in dataclasses.fields(cls):
        facts = about(field)
        values = "a file" if facts.is_file else " to ".join(f"{limit:g}" for limit in facts.limits or ())
        values = values or ", ".join([*map(str, _choices(field)), *["a function"] * facts.is_function])
        values = f"two numbers, {values}" if is_range(field) else values
        default = f"{field.default:g}" if type(field.default) is float else str(field.default).lower()
        meaning = f"{facts.help}. It has no effect {facts.idle[0]}" if facts.idle else facts.help
        rows.append([field.name, default, values, facts.unit, meaning])
    return rows


def check_fields(instance: Any) -> None:
    """Check each field of a frozen dataclass, and store it as the plain type it declares."""
    for field in dataclasses.fields(instance):
        object.__setattr__(instance, field.name, _checked(field, getattr(instance, field.name)))
    for field in dataclasses.fields(instance):
        facts, value = about(field), getattr(instance, field.name)
        if facts.needs and value is not None and getattr(instance, facts.needs) is None:
            raise InputError(f"{field.name} needs {facts.needs}. Set that too, or leave {field.name} out.")
        for other in facts.excludes:
            if _is_set(instance, field.name) and _is_set(instance, other):
                offs = (f"{name}={str(getattr(type(instance), name)).lower()}" for name in (other, field.name))
                raise InputError(f"{field.name} and {other} exclude each other. Set {' or '.join(offs)}.")


def _is_set(instance: Any, name: str) -> bool:
    return getattr(instance, name) not in (getattr(type(instance), name), "")


def warn_of_idle_fields(instance: Any, given: Collection[str]) -> None:
    """Warn of each field that the user has set and that has no effect.

    A field that was not `given`, or was given in a copy of all fields, may have its value from a bundled scenario.
    """
    fields = dataclasses.fields(instance)
    is_copy = len(given) > len(fields) / 2
    for field in fields:
        if when := _idle_reason(instance, field):
            value, is_typed = getattr(instance, field.name), field.name in given and not is_copy
            if is_typed or not (value == field.default or is_bundled_setting(field.name, value)):
                warn(f"{field.name} has no effect {when}. Leave it out.")


def is_allowed(cls: Any, name: str, value: Any) -> bool:
    """Whether the field of this name could take the value."""
    try:
        _checked(cls.__dataclass_fields__[name], value)
    except InputError:
        return False
    return True


def is_in_effect(instance: Any, name: str) -> bool:
    """Whether a field differs from its default, and has an effect."""
    field = instance.__dataclass_fields__[name]
    return getattr(instance, name) != field.default and not _idle_reason(instance, field)


def _idle_reason(instance: Any, field: dataclasses.Field[Any]) -> str:
    """Why a field has no effect here, such as "without rain". It is empty if the field has one."""
    if (idle := about(field).idle) is None:
        return ""
    words, is_idle = idle
    return words if is_idle(instance) else ""


def is_range(field: dataclasses.Field[Any]) -> bool:
    """Whether a field holds a lowest and a highest value."""
    return tuple[float, float] in typing.get_args(field.type)


def _choices(field: dataclasses.Field[Any]) -> tuple[Any, ...]:
    """The values of the `Literal` in a field's type, if there is one."""
    kinds = field.type, *typing.get_args(field.type)
    return next((typing.get_args(kind) for kind in kinds if typing.get_origin(kind) is typing.Literal), ())


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    kinds = typing.get_args(field.type) or (field.type,)
    if value is None and type(None) in kinds:
        return None
    if about(field).is_function and callable(value):
        return value
    if choices := _choices(field):
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real) or value not in choices:
            raise unknown_name(field.name, value, map(str, choices))
        return choices[choices.index(value)]
    if about(field).is_function:
        raise InputError(f"{field.name} must be a function, not {value!r}. Pass it from Python: files never run code.")
    if bool in kinds:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{field.name} must be true or false, not {value!r}.")
        return bool(value)
    if str in kinds:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Integral | os.PathLike | datetime.date):
            raise InputError(f"{field.name} must be text, not {value!r}.")
        return str(value)
    low, high = about(field).limits or (-np.inf, np.inf)
    if is_range(field):
        return _checked_range(field.name, value, low, high)
    check_number(field.name, value, low, high, whole=int in kinds)
    return int(value) if int in kinds else float(value)


def _checked_range(name: str, value: Any, low: float, high: float) -> tuple[float, float]:
    if not (is_list(value) and len(value) == 2):
        raise InputError(f"{name} must be a list of two numbers, such as [300, 2000], not {value!r}.")
    for end in value:
        check_number(f"Each end of {name}", end, low, high)
    first, last = map(float, value)
    if first > last:
        raise InputError(f"{name} must begin with the lower number. Write [{last:g}, {first:g}].")
    return first, last


def as_record(instance: Any) -> dict[str, Any]:
    """The fields, for JSON. Of a function, only the name is kept."""
    values = {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}
    values |= {name: list(value) for name, value in values.items() if isinstance(value, tuple)}
    return {name: function_name(value) if callable(value) else value for name, value in values.items()}


def effective_fields(instance: Any) -> dict[str, Any]:
    """`as_record`, without the fields that have no effect."""
    idle = {field.name for field in dataclasses.fields(instance) if _idle_reason(instance, field)}
    return {name: value for name, value in as_record(instance).items() if name not in idle}


def function_name(function: Any) -> str:
    """What to call a user's function in a message."""
    return getattr(function, "__name__", type(function).__name__)
