"""How a learner steers a hand-made game: by weights from −1 to 1, which scale what the game cares about."""

import numpy as np

from bh_gym.engine.state import BULK, REALTIME
from bh_gym.envs.observation import Observation

_KEY = "guiding_weights"
_SPAN = 2.0  # a weight of 1 multiplies by e to this power; stored policies were trained on it
_TINY_MBIT = 1e-12


def with_weights(observation: Observation, weights: np.ndarray) -> Observation:
    """An observation that also holds weights (..., N·Q), so that they follow it through batches and threads."""
    return observation | {_KEY: weights}


def scaled_class(values: np.ndarray, observation: Observation, traffic_class: int) -> np.ndarray:
    """Each cell's value (..., N) times the factor for that cell and class, if the observation holds one."""
    if _KEY not in observation:
        return values
    weights = observation[_KEY].reshape(*values.shape, -1)
    if traffic_class >= weights.shape[-1]:
        return values
    return values * np.exp(_SPAN * weights[..., traffic_class].clip(-1, 1), dtype=values.dtype)


def scaled(values: np.ndarray, observation: Observation) -> np.ndarray:
    """Each cell's value times its factor, for a game that has only one value for both classes.

    With two classes, that factor is the mean of their factors, weighted by their shares of the backlog.
    """
    bulk = scaled_class(values, observation, BULK)
    if _KEY not in observation or "realtime_backlog" not in observation:
        return bulk
    realtime_mbit = observation["realtime_backlog"].reshape(*values.shape, -1).sum(axis=-1)
    realtime_share = realtime_mbit / np.maximum(observation["sink_demand"], _TINY_MBIT)
    return bulk + realtime_share * (scaled_class(values, observation, REALTIME) - bulk)
