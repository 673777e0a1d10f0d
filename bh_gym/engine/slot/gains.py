"""The gains among the lit beams, as far as `aim_beams` cannot look them up.

An env with the field `neighbours` keeps no table of all gains. At full size a table takes 20 MB, and reading it is
slower than computing them. An env without the field fills its table with the same kernel. The compiler may order the
arithmetic differently in the two places, so on rare occasions a gain differs in its last bit.

With precoding, the beams do not point at the cells' centres as those of the table do, so their gains are computed too.
"""

from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_simd, kernel_step, kernel_step_alloc
from bh_gym.compute.memory import copy_into
from bh_gym.engine.rules.bands import run_of
from bh_gym.engine.state import NONE, State
from bh_gym.physics.antenna import Antenna
from bh_gym.physics.channel import Beams, Receivers, fill_gains
from bh_gym.physics.payload.bands import coupling
from bh_gym.physics.payload.precoding import product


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
    """Each lit beam points at its cell's centre, unless it is steered."""
    n_lit = state.n_lit[env]
    beams = Beams(np.empty(n_lit, np.int64), np.empty((n_lit, 3)), np.empty(n_lit, np.int64))
    for k in range(n_lit):
        cell = state.beam_cell[env, k]
        aim_km = state.sink_aim_km[env, state.beam_sink[env, k]] if is_steered(state, env, k) else state.cell_km[cell]
        copy_into(beams.aim_km[k], aim_km)
        beams.satellite[k], beams.colour[k] = state.beam_satellite[env, k], radio.cell_colour[cell]
    return beams


@kernel_inline
def is_steered(state: State, env: int, k: int) -> bool:
    """Whether the lit beam k points at its sink. The sweep's beams never do, since they are for the whole cell."""
    return state.sink_aim_km.size > 0 and state.beam_sink[env, k] != NONE and k >= state.n_sweeping[env]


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
    fill_lit_gains(gain, state, env, beams, receivers, radio.antenna)


@kernel
def fill_lit_gains(
    gain: np.ndarray, state: State, env: int, beams: Beams, receivers: Receivers, antenna: Antenna
) -> None:
    """`fill_gains` for the lit beams. If they are mixed, column j is what the receivers hear of beam j's signal."""
    are_mixed, n_lit, n_receivers = state.beam_mix.size > 0, state.n_lit[env], len(receivers.colour)
    fill_gains(gain, antenna, state.satellite_km[env], beams, receivers, are_mixed)
    if are_mixed:
        amplitude = product(gain[:n_receivers], state.beam_mix[env, :n_lit])
        for row in range(n_receivers):
            for k in range(n_lit):
                gain[row, k] = amplitude[row, k] ** 2


@kernel_simd
def sinr_from(heard: np.ndarray, state: State, env: int, sink: int, k: int) -> float:
    """The SINR of the lit beam k at any sink, given that sink's row of `gains_at`."""
    power, satellites, interference = state.beam_power[env], state.beam_satellite[env], 1.0
    rejection, own = state.sink_rejection[env, sink, satellites[k]], run_of(state, env, k)
    for other in range(state.n_lit[env]):
        in_band = coupling(own, run_of(state, env, other))
        interference += power[other] * heard[other] * rejection[satellites[other]] * in_band * (other != k)
    return power[k] * heard[k] * coupling(own, own) / interference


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
