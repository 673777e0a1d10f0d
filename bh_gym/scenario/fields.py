"""Dataclass fields that carry their own limits, and the check that enforces them."""

import dataclasses
import datetime
import os
import typing
from typing import Any

import numpy as np

from bh_gym.errors import InputError, check_number, unknown_name


def bounded(default: Any, low: float, high: float) -> Any:
    """A numeric field that must lie in [low, high]."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def check_fields(instance: Any) -> None:
    """Check each field of a frozen dataclass, and store it as the plain type it declares."""
    for field in dataclasses.fields(instance):
        object.__setattr__(instance, field.name, _checked(field, getattr(instance, field.name)))


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    kinds = typing.get_args(field.type) or (field.type,)
    if value is None and type(None) in kinds:
        return None
    if typing.get_origin(field.type) is typing.Literal:
        if not isinstance(value, str) or value not in kinds:
            raise unknown_name(field.name, value, kinds)
        return value
    if bool in kinds:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{field.name} must be true or false, not {value!r}.")
        return bool(value)
    if str in kinds:
        if isinstance(value, bool) or not isinstance(value, str | int | os.PathLike | datetime.date):
            raise InputError(f"{field.name} must be text, not {value!r}.")
        return str(value)
    low, high = field.metadata["range"]
    check_number(field.name, value, low, high, whole=int in kinds)
    return int(value) if int in kinds else float(value)
