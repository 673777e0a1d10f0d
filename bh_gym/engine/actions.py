"""Checking actions, with errors that say what is wrong with them."""

from typing import Any

import numpy as np

from bh_gym.errors import InputError


def as_indices(action: Any, shape: tuple[int, ...], limits: np.ndarray) -> np.ndarray:
    """`action` as contiguous int64. The slot kernel checks the range of integers, as it is faster."""
    try:
        array = np.asarray(action)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"An action must be an array of whole numbers with shape {shape}, not {action!r}.")
    if array.shape != shape:
        raise InputError(f"An action must have shape {shape}, as the action space does, not {array.shape}.")
    if array.dtype.kind == "f":
        if not np.isfinite(array).all():
            raise InputError(f"The action holds NaN or infinity: {array}. Give whole numbers.")
        if (array != np.round(array)).any():
            raise InputError(f"The action holds fractions: {array}. Give whole numbers.")
        if ((array < 0) | (array >= limits)).any():
            raise out_of_range(array, limits)
    return np.require(array, np.int64, ["C", "W"])


def out_of_range(action: np.ndarray, limits: np.ndarray) -> InputError:
    """The error for the first entry that is not in 0 .. limit − 1."""
    where = tuple(np.argwhere((action < 0) | (action >= limits))[0])
    return InputError(
        f"Entry {where[-1]} of the action is {action[where]:g}, which is out of range. "
        f"Give a whole number from 0 to {limits[where[-1]] - 1}."
    )
