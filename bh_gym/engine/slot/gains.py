"""With the field `neighbours`, the step that computes the gains among the lit beams.

Such an env keeps no table of all gains. At full size a table takes 20 MB, and reading it is slower than computing them.
An env without the field fills its table with the same kernel. The compiler may order the arithmetic differently in the
two places, so on rare occasions a gain differs in its last bit.
"""

from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel_step_alloc
from bh_gym.compute.memory import copy_into
from bh_gym.engine.state import NONE, State
from bh_gym.engine.world import World
from bh_gym.physics.channel import fill_sink_gains


class Coverage(NamedTuple):
    """The parts of a `World` that the gains depend on."""

    cell_km: np.ndarray  # (N, 3)
    colour: np.ndarray  # (N,)
    antenna_table: np.ndarray


def coverage_of(world: World) -> Coverage:
    """The world's `Coverage`. The types of its arrays are fixed here, as `compute_beam_gains` does not check them."""
    return Coverage(world.cell_km.astype(float), world.colour.astype(np.int64), world.antenna_table.astype(float))


@kernel_step_alloc
def compute_beam_gains(state: State, first: int, stop: int, coverage: Coverage) -> None:
    """Fill `beam_gain` for one satellite. The kernel is given only the lit cells, each with its served sink."""
    for env in range(first, stop):
        n_lit = state.n_lit[env]
        cell_km, sink_km, snr = np.empty((n_lit, 3)), np.empty((n_lit, 3)), np.empty(n_lit)
        beams, colour = np.empty(n_lit, np.int64), np.empty(n_lit, np.int64)
        for k in range(n_lit):
            cell, sink = state.beam_cell[env, k], state.beam_sink[env, k]
            copy_into(cell_km[k], coverage.cell_km[cell])
            copy_into(sink_km[k], state.sink_km[env, sink])
            beams[k], colour[k] = k, coverage.colour[cell]
            snr[k] = state.cell_snr_at_one_km[env, cell] if sink != NONE else 0.0
        satellite_km, table = state.satellite_km[env], coverage.antenna_table
        fill_sink_gains(state.beam_gain[env], satellite_km, cell_km, sink_km, beams, snr, table, colour)
