"""The joint env's action for an agent that chooses cells."""

import numpy as np

from bh_gym.engine.actions.checks import DARK
from bh_gym.envs.observation import Observation
from bh_gym.physics.link import RateCurve, lone_rates_mbit


def sinks_of(cells: np.ndarray, served_sink: np.ndarray, n_sinks: int) -> np.ndarray:
    """The served sinks of these cells. An empty cell's −1 becomes the last index, which is padding."""
    is_dark = cells == DARK
    sinks = np.take_along_axis(served_sink, np.where(is_dark, 0, cells), -1).astype(np.int64)
    return np.where(is_dark, -1, sinks) % n_sinks


def guessed_sinks(cells: np.ndarray, observation: Observation, curve: RateCurve) -> np.ndarray:
    """Under a delay, the sinks that should have the largest backlogs by now, after the visits since the report."""
    if cells.ndim > 1:
        rows = ({key: values[env] for key, values in observation.items()} for env in range(len(cells)))
        return np.array([guessed_sinks(own, row, curve) for own, row in zip(cells, rows, strict=True)])
    sink_cell = observation["sink_cell"]
    gain = observation["sink_gain"].reshape(len(sink_cell), -1)
    chosen = np.full(len(cells), len(sink_cell) - 1)  # which is padding
    for beam, cell in enumerate(cells):
        if len(sinks := np.flatnonzero(sink_cell == cell)):
            backlog_mbit = observation["sink_backlog"][sinks].astype(float)
            rate_mbit = lone_rates_mbit(gain[sinks, cell], curve)
            for _ in range(int(observation["lit_since"][cell])):
                served = backlog_mbit.argmax()
                backlog_mbit[served] -= rate_mbit[served]
            chosen[beam] = sinks[backlog_mbit.argmax()]
    return chosen
