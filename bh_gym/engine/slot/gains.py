"""The gains among the lit beams, as far as `aim_beams` cannot look them up.

An env with the field `neighbours` keeps no table of all gains. At full size a table takes 20 MB, and reading it is
slower than computing them. An env without the field fills its table with the same kernel. The compiler may order the
arithmetic differently in the two places, so on rare occasions a gain differs in its last bit.
"""

import numpy as np

from bh_gym.compute.jit import kernel_step, kernel_step_alloc
from bh_gym.compute.memory import copy_into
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


@kernel_step
def reject_other_satellites(state: State, first: int, stop: int) -> None:
    """A sink points at its own satellite, and so hears the others' beams less."""
    for env in range(first, stop):
        n_lit, satellites = state.n_lit[env], state.beam_satellite[env]
        for k in range(n_lit):
            sink, heard = state.beam_sink[env, k], state.beam_gain[env, k]
            for other in range(n_lit):
                if satellites[other] != satellites[k]:
                    heard[other] *= state.sink_rejection[env, sink, satellites[k], satellites[other]]
