"""An env's arguments cannot change once it is made. Python lets anyone set an attribute, so these functions warn."""

import sys
from typing import Any

import gymnasium
import numpy as np

from bh_gym.engine.simulator import Simulator
from bh_gym.errors import warn
from bh_gym.scenario import Scenario

FIXED = frozenset({*Scenario.__dataclass_fields__, "scenario", "power", "power_levels", "threads"})
_LIBRARIES = "gymnasium.", "stable_baselines3.", "bh_gym."  # a user's own wrapper may use such a name for itself


def warn_if_changed(name: str, value: Any, simulator: Simulator) -> None:
    """Warn that the argument `name` is being set in vain, unless the simulator already has that value."""
    if not np.array_equal(value, _present_value(name, simulator)):
        warn(
            f"Setting {name} on an env has no effect, because an env's arguments are fixed when it is made. "
            f"Make a new env with {name}=..., and for a curriculum make one for each stage."
        )


def check_calling_wrappers(env: Any, simulator: Simulator) -> None:
    """Warn of arguments that were set on the wrappers which are now resetting the env.

    After `env = gym.make(...)`, the statement `env.packet_rate = 450` reaches only Gymnasium's outermost wrapper, and
    so does `set_attr` of Stable-Baselines3. An env has no link to its wrappers, so it looks among its callers.
    """
    frame: Any = sys._getframe(1)
    while frame := frame.f_back:
        if frame.f_code.co_name in ("reset", "step") and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
            caller: Any = frame.f_locals.get("self")
            for name in FIXED.intersection(getattr(caller, "__dict__", ())):
                is_wrapper = isinstance(caller, gymnasium.Wrapper | gymnasium.vector.VectorWrapper)
                if is_wrapper and type(caller).__module__.startswith(_LIBRARIES) and caller.unwrapped is env:
                    warn_if_changed(name, vars(caller)[name], simulator)


def _present_value(name: str, simulator: Simulator) -> Any:
    others = {"scenario": simulator.scenario, "power": simulator.power, "power_levels": simulator.layout.power_levels}
    return others.get(name, getattr(simulator.scenario, name, None))
