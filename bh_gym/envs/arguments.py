"""An env's arguments cannot change once it is made. Python lets anyone set an attribute, so these functions warn."""

import inspect
import numbers
import os
import sys
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from bh_gym.engine.simulator import Simulator
from bh_gym.errors import warn
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import is_allowed

BATCH_ARGUMENTS: dict[str, Any] = {"threads": numbers.Integral, "copy": bool}  # with their types
_OTHER_TYPES: dict[str, Any] = {
    "scenario": (str, os.PathLike, Mapping, Scenario),
    "power": str,
    "power_levels": numbers.Integral,
    **BATCH_ARGUMENTS,
}
FIXED = frozenset({*Scenario.__dataclass_fields__, *_OTHER_TYPES})


def warn_if_changed(name: str, value: Any, simulator: Simulator) -> None:
    """Warn that the argument `name` is being set in vain.

    A value that the argument could not take, as in a subclass's `self.reward = 0.3`, is meant for something else.
    """
    is_argument = isinstance(value, _OTHER_TYPES[name]) if name in _OTHER_TYPES else is_allowed(Scenario, name, value)
    others = {"scenario": simulator.scenario, "power": simulator.power, "power_levels": simulator.layout.power_levels}
    present: Any = others.get(name, getattr(simulator.scenario, name, None))
    if is_argument and not np.array_equal(value, present):
        warn(
            f"Setting {name} on an env has no effect, because an env's arguments are fixed when it is made. "
            f"Make a new env with {name}=..., and for a curriculum make one for each stage."
        )


def check_calling_wrappers(env: Any, simulator: Simulator) -> None:
    """Warn of arguments that were set on the wrappers which are now resetting the env.

    After `env = gym.make(...)`, the statement `env.packet_rate = 450` reaches only the outermost wrapper, and so does
    `set_attr` of Stable-Baselines3. An env has no link to its wrappers, so it looks among its callers.
    """
    frame: Any = sys._getframe(1)
    while frame := frame.f_back:
        caller: Any = frame.f_locals.get("self") if frame.f_code.co_name in ("reset", "step") else None
        if isinstance(caller, (gymnasium.Wrapper, gymnasium.vector.VectorWrapper)):
            for name in FIXED.intersection(vars(caller)):
                if caller.unwrapped is env and not _uses_itself(type(caller), name):
                    warn_if_changed(name, vars(caller)[name], simulator)


def _uses_itself(wrapper: type, name: str) -> bool:
    """Whether a wrapper's own code has an attribute of this name."""
    methods = (method for _, method in inspect.getmembers(wrapper, inspect.isfunction))
    return hasattr(wrapper, name) or any(name in method.__code__.co_names for method in methods)
