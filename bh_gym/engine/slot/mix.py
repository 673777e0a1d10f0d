"""The step of `precoding="mmse"` that chooses the weights with which each satellite mixes its beams."""

import numpy as np

from bh_gym.compute.jit import kernel_step_alloc
from bh_gym.compute.memory import copy_into
from bh_gym.engine.slot.gains import Radio, is_steered
from bh_gym.engine.state import State
from bh_gym.physics.payload.precoding import amplitudes_between, mmse_weights


@kernel_step_alloc
def mix_beams(state: State, first: int, stop: int, radio: Radio) -> None:
    """Fill `beam_mix`. A satellite mixes only its steered beams, and any other beam sends just its own signal."""
    _, n_satellites, n_beams = state.aimed_cell.shape
    own, colours = np.empty(n_beams, np.int64), np.empty(n_beams, np.int64)
    directions, snr = np.empty((n_beams, 2)), np.empty(n_beams)
    for env in range(first, stop):
        mix = state.beam_mix[env]
        mix.fill(0.0)
        for satellite in range(n_satellites):
            count = 0
            for k in range(state.n_lit[env]):
                if not is_steered(state, env, k):
                    mix[k, k] = 1.0
                elif state.beam_satellite[env, k] == satellite:
                    sink = state.beam_sink[env, k]
                    copy_into(directions[count], state.sink_direction[env, sink, satellite])
                    own[count], colours[count] = k, radio.cell_colour[state.beam_cell[env, k]]
                    snr[count] = state.sink_steered_gain[env, sink, satellite]
                    count += 1
            weights = mmse_weights(amplitudes_between(directions[:count], colours, radio.antenna), snr[:count])
            for i in range(count):
                for j in range(count):
                    mix[own[i], own[j]] = weights[i, j]
