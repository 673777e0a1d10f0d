"""Checking what a user's own model returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bh_gym.errors import InputError
from bh_gym.scenario.fields import function_name

_LARGEST = 1e15


def checked_amounts(field: str, function: Any, call: Callable[[], Any], size: int) -> np.ndarray:
    """The result of `call`, which runs the `function` in `field`, if it is `size` amounts."""
    result, name = call(), f"The {field} function {function_name(function)}"
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or values.shape != (size,):
        what = f"shape {values.shape}" if values.dtype.kind in "biuf" else repr(result)[:60]
        raise InputError(f"{name} returned {what}. It must return one number for each of its {size:,} inputs.")
    if not (is_sound := (values >= 0) & (values <= _LARGEST)).all():
        raise InputError(
            f"{name} returned {values[is_sound.argmin()]} at index {is_sound.argmin()}. "
            f"Return linear amounts from 0 to {_LARGEST:g}: no dB, and no NaN."
        )
    return values.astype(float)
