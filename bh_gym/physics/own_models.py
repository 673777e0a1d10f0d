"""Checking what a user's own model returns."""

import contextlib
import math
import numbers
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


def checked_reward(function: Any, info: dict[str, Any]) -> float:
    """The result of a user's reward `function` for this `info`, if it is one finite number."""
    result = function(info)
    reward: Any = result.item() if getattr(result, "shape", None) == () else result
    with contextlib.suppress(OverflowError):
        if isinstance(reward, numbers.Real) and math.isfinite(reward):
            return float(reward)
    what = f"an array of shape {result.shape}" if getattr(result, "shape", ()) else repr(reward)[:60]
    raise InputError(
        f"The reward function {function_name(function)} returned {what}. It must return one finite number. "
        "The slot has run, so mend the function and reset the env."
    )
