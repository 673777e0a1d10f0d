"""The limit on the power of one beam."""

import numpy as np

from bh_gym.compute.jit import kernel_inline
from bh_gym.engine.rules.rule import Visit
from bh_gym.engine.state import State
from bh_gym.scenario import Scenario


@kernel_inline
def beam_limit_w(visit: Visit, max_beam_power_w: float) -> float:
    """Every beam has the same limit, wherever it points."""
    return max_beam_power_w


def peak_beam_power_w(state: State, scenario: Scenario) -> np.ndarray:
    """The most that any beam has radiated."""
    return state.peak_power * state.unit_w
