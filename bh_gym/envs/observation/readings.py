"""Functions for the keys that must be computed from the state. Each result has a row for every env."""

import numpy as np

from bh_gym.compute.jit import kernel_step
from bh_gym.engine.simulator import Simulator
from bh_gym.engine.state import State


def rejection(simulator: Simulator) -> np.ndarray:
    """(B, M, M, N): the served sinks' entries of `State.sink_rejection`."""
    state = simulator.state
    return state.sink_rejection[np.arange(len(state.episodes))[:, None], state.served_sink].transpose(0, 2, 3, 1)


def sink_age_ms(simulator: Simulator) -> np.ndarray:
    """(B, S): how long the oldest bit of each queue has waited; 0 if it is empty."""
    state = simulator.state
    waited_slots = state.slot - state.oldest_cycle * simulator.cycle_slots
    return np.where(state.oldest_cycle > state.cycle, 0, waited_slots) * simulator.scenario.slot_ms


def age_ms(simulator: Simulator) -> np.ndarray:
    """(B, N): the largest `sink_age_ms` in each cell."""
    ages_ms = np.zeros(simulator.state.served_sink.shape, np.float32)
    _raise_to_cell_maxima(simulator.state, sink_age_ms(simulator), ages_ms)
    return ages_ms


@kernel_step
def _raise_to_cell_maxima(state: State, per_sink: np.ndarray, per_cell: np.ndarray) -> None:
    n_envs, n_cells = per_cell.shape
    for env in range(n_envs):
        for cell in range(n_cells):
            for sink in range(state.first_sink[env, cell], state.first_sink[env, cell + 1]):
                per_cell[env, cell] = max(per_cell[env, cell], per_sink[env, sink])
