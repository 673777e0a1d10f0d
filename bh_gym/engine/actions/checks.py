"""Checking actions, with errors that say what is wrong with them."""

import contextlib
from typing import Any

import numpy as np

from bh_gym.compute.jit import kernel_step
from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.engine.state import NONE
from bh_gym.errors import InputError

# The action space cannot leave all of a satellite's beams dark, but a plan file can. Its agent then gives this entry.
DARK = -(2**31)


def as_indices(action: Any, shape: tuple[int, ...], limits: np.ndarray) -> np.ndarray:
    """`action` as contiguous int64. Its entries are then ready for `check_range`."""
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
        _refuse_outliers(array, limits)  # before the conversion, in which a huge number would overflow
    return array if array.dtype == np.int64 and array.flags.carray else np.array(array, np.int64, order="C")


def whole_action(action: Any, layout: ActionLayout, batch: tuple[int, ...] = ()) -> np.ndarray:
    """`as_indices` for an action of this layout. It may leave out the parts at its end that have a usual entry."""
    if len(layout.n_values) > 1:
        with contextlib.suppress(TypeError, ValueError):  # `as_indices` says what is wrong with it
            action = layout.completed(np.asarray(action))
    return as_indices(action, (*batch, len(layout.limits)), layout.limits)


def check_range(actions: np.ndarray, limits: np.ndarray) -> None:
    """Refuse a result of `as_indices` with an entry that is not in 0 .. limit − 1. Kernels do not check bounds."""
    if not _are_in_range(actions.ravel(), limits):
        _refuse_outliers(actions, limits)


def checked_actions(actions: np.ndarray, layout: ActionLayout) -> np.ndarray:
    """Refuse what `check_range` refuses, except a target that is `DARK`. Returns the actions with NONE in its place."""
    if _are_in_range(actions.ravel(), layout.limits):
        return actions
    targets = layout.targets(actions)
    _refuse_outliers(layout.with_targets(actions, np.where(targets == DARK, 0, targets)), layout.limits)
    return np.where(actions == DARK, NONE, actions)


@kernel_step
def _are_in_range(entries: np.ndarray, limits: np.ndarray) -> bool:
    entry = 0
    for value in entries:
        if not 0 <= value < limits[entry]:
            return False
        entry = entry + 1 if entry + 1 < len(limits) else 0
    return True


def _refuse_outliers(action: np.ndarray, limits: np.ndarray) -> None:
    for *env, entry in np.argwhere((action < 0) | (action >= limits)):
        raise InputError(
            f"Entry {entry} of the action is {action[*env, entry]:g}, which is out of range. "
            f"Give a whole number from 0 to {limits[entry] - 1}."
        )
