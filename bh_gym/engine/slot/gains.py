"""With the field `neighbours`, the step that computes the gains among the lit beams.

Such an env keeps no table of all gains. At full size a table takes 20 MB, and reading it is slower than computing them.
An env without the field fills its table with the same kernel. The compiler may order the arithmetic differently in the
two places, so on rare occasions a gain differs in its last bit.
"""

import numpy as np

from bh_gym.compute.jit import kernel_step_alloc
from bh_gym.compute.memory import copy_into
from bh_gym.engine.slot.aim import reject_other_satellites
from bh_gym.engine.state import NONE, State
from bh_gym.physics.channel import Beams, Receivers, fill_gains


@kernel_step_alloc
def compute_beam_gains(state: State, first: int, stop: int, antenna_table: np.ndarray, cell_colour: np.ndarray) -> None:
    """Fill `beam_gain` from the geometry. Each lit beam points at its cell's centre, and its sink is a receiver."""
    _, n_satellites, _ = state.aimed_cell.shape
    for env in range(first, stop):
        n_lit = state.n_lit[env]
        aim_km, sink_km, snr = np.empty((n_lit, 3)), np.empty((n_lit, 3)), np.empty((n_satellites, n_lit))
        satellites, colour = np.empty(n_lit, np.int64), np.empty(n_lit, np.int64)
        for k in range(n_lit):
            cell, sink = state.beam_cell[env, k], state.beam_sink[env, k]
            copy_into(aim_km[k], state.cell_km[cell])
            copy_into(sink_km[k], state.sink_km[env, sink])
            satellites[k], colour[k] = state.beam_satellite[env, k], cell_colour[cell]
            for satellite in range(n_satellites):
                snr[satellite, k] = state.cell_snr_at_one_km[env, satellite, cell] if sink != NONE else 0.0
        beams, receivers = Beams(satellites, aim_km, colour), Receivers(sink_km, snr, colour)
        fill_gains(state.beam_gain[env], antenna_table, state.satellite_km[env], beams, receivers)
        reject_other_satellites(state, env)
