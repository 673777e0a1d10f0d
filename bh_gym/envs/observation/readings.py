"""Functions for the keys that must be computed from the state. Each result has a row for every env."""

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_step
from bh_gym.engine.queues.realtime import realtime_waited_slots
from bh_gym.engine.simulator import Simulator
from bh_gym.engine.state import State
from bh_gym.physics.sweep import cells_due


def rejection(simulator: Simulator) -> np.ndarray:
    """(B, M, M, N): the served sinks' entries of `State.sink_rejection`."""
    state = simulator.state
    return state.sink_rejection[np.arange(len(state.episodes))[:, None], state.served_sink].transpose(0, 2, 3, 1)


def of_served_sinks(state: State, of_sinks: np.ndarray) -> np.ndarray:
    """(B, M, N, X): the served sinks' entries of an array (B, S, M, X)."""
    n_envs, _, n_satellites, width = of_sinks.shape
    served = np.empty((n_envs, n_satellites, state.sizes["N"], width), np.float32)
    _fill_served(state, of_sinks, served)
    return served


@kernel
def _fill_served(state: State, of_sinks: np.ndarray, served: np.ndarray) -> None:
    n_envs, n_satellites, n_cells, width = served.shape
    for env in range(n_envs):
        for satellite in range(n_satellites):
            for cell in range(n_cells):
                for entry in range(width):
                    served[env, satellite, cell, entry] = of_sinks[env, state.served_sink[env, cell], satellite, entry]


def sync_cells(simulator: Simulator) -> np.ndarray:
    """(B, N): marks the cells that the sweep lights in the coming slot."""
    slots = simulator.world.sweep_slots
    assert slots is not None
    return cells_due(slots, simulator.scenario, simulator.state.slot) & simulator.state.in_view[:, 0]


def sink_age_ms(simulator: Simulator) -> np.ndarray:
    """(B, S): how long the oldest bit of each queue has waited; 0 if it is empty."""
    state = simulator.state
    ages_ms = np.empty(state.backlog_mbit.shape)
    _fill_sink_ages(state, state.slot, state.cycle, simulator.cycle_slots, simulator.scenario.slot_ms, ages_ms)
    return ages_ms


def age_ms(simulator: Simulator) -> np.ndarray:
    """(B, N): the largest `sink_age_ms` in each cell."""
    state = simulator.state
    ages_ms = np.empty(state.served_sink.shape)
    _fill_cell_ages(state, state.slot, state.cycle, simulator.cycle_slots, simulator.scenario.slot_ms, ages_ms)
    return ages_ms


@kernel_inline
def _waited_slots(state: State, env: int, sink: int, slot: int, cycle: int, cycle_slots: int) -> int:
    oldest_cycle = state.oldest_cycle[env, sink]
    bulk_waited = slot - oldest_cycle * cycle_slots if oldest_cycle <= cycle else 0
    return max(bulk_waited, realtime_waited_slots(state, env, sink))


@kernel_step
def _fill_sink_ages(state: State, slot: int, cycle: int, cycle_slots: int, slot_ms: float, ages_ms: np.ndarray) -> None:
    n_envs, n_sinks = ages_ms.shape
    for env in range(n_envs):
        for sink in range(n_sinks):
            ages_ms[env, sink] = _waited_slots(state, env, sink, slot, cycle, cycle_slots) * slot_ms


@kernel_step
def _fill_cell_ages(state: State, slot: int, cycle: int, cycle_slots: int, slot_ms: float, ages_ms: np.ndarray) -> None:
    n_envs, n_cells = ages_ms.shape
    for env in range(n_envs):
        for cell in range(n_cells):
            longest = 0
            for sink in range(state.first_sink[env, cell], state.first_sink[env, cell + 1]):
                longest = max(longest, _waited_slots(state, env, sink, slot, cycle, cycle_slots))
            ages_ms[env, cell] = longest * slot_ms
