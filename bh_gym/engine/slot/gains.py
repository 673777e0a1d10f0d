"""The gains among the lit beams, as far as `aim_beams` cannot look them up.

An env with the field `neighbours` keeps no table of all gains. At full size a table takes 20 MB, and reading it is
slower than computing them. An env without the field fills its table with the same kernel. The compiler may order the
arithmetic differently in the two places, so on rare occasions a gain differs in its last bit.
"""

from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_simd, kernel_step, kernel_step_alloc
from bh_gym.compute.memory import copy_into
from bh_gym.engine.state import NONE, State
from bh_gym.physics.antenna import Antenna
from bh_gym.physics.channel import Beams, Receivers, fill_gains


class Radio(NamedTuple):
    """What a gain follows from, besides the state."""

    antenna: Antenna
    cell_colour: np.ndarray  # (N,) int64


@kernel_step_alloc
def compute_beam_gains(state: State, first: int, stop: int, radio: Radio) -> None:
    """Fill `beam_gain` from the geometry."""
    for env in range(first, stop):
        sinks = state.beam_sink[env, : state.n_lit[env]]
        gains_at(state.beam_gain[env], state, env, sinks, lit_beams_of(state, env, radio), radio)


@kernel
def lit_beams_of(state: State, env: int, radio: Radio) -> Beams:
    """Each lit beam points at its cell's centre."""
    n_lit = state.n_lit[env]
    beams = Beams(np.empty(n_lit, np.int64), np.empty((n_lit, 3)), np.empty(n_lit, np.int64))
    for k in range(n_lit):
        cell = state.beam_cell[env, k]
        copy_into(beams.aim_km[k], state.cell_km[cell])
        beams.satellite[k], beams.colour[k] = state.beam_satellite[env, k], radio.cell_colour[cell]
    return beams


@kernel
def gains_at(gain: np.ndarray, state: State, env: int, sinks: np.ndarray, beams: Beams, radio: Radio) -> None:
    """Fill a row of `gain` for each of these sinks, with what it hears of each beam. The sink NONE hears nothing."""
    (_, n_satellites, _), count = state.aimed_cell.shape, len(sinks)
    receivers = Receivers(np.empty((count, 3)), np.empty((n_satellites, count)), np.empty(count, np.int64))
    for row, sink in enumerate(sinks):
        cell = state.sink_cell[env, sink]
        copy_into(receivers.place_km[row], state.sink_km[env, sink])
        receivers.colour[row] = radio.cell_colour[cell]
        for satellite in range(n_satellites):
            snr = state.cell_snr_at_one_km[env, satellite, cell]
            receivers.snr_at_one_km[satellite, row] = snr if sink != NONE else 0.0
    fill_gains(gain, radio.antenna, state.satellite_km[env], beams, receivers)


@kernel_simd
def sinr_from(heard: np.ndarray, state: State, env: int, sink: int, k: int) -> float:
    """The SINR of the lit beam k at any sink, given that sink's row of `gains_at`."""
    power, satellites, interference = state.beam_power[env], state.beam_satellite[env], 1.0
    rejection = state.sink_rejection[env, sink, satellites[k]]
    for other in range(state.n_lit[env]):
        interference += power[other] * heard[other] * rejection[satellites[other]] * (other != k)
    return power[k] * heard[k] / interference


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
