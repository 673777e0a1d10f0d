"""The power flux density: the power that falls on a square metre of ground, in each MHz of the band."""

import math

import numpy as np

from bh_gym.compute.jit import kernel_step_alloc
from bh_gym.engine.rules.bands import run_of
from bh_gym.engine.slot.gains import Radio, fill_lit_gains, lit_beams_of
from bh_gym.engine.state import State
from bh_gym.physics.channel import Receivers
from bh_gym.physics.payload.bands import coupling
from bh_gym.scenario import Scenario


@kernel_step_alloc
def measure_flux(state: State, first: int, stop: int, radio: Radio, band_parts: int) -> None:
    """Raise `peak_flux` to what any cell's centre gets from all the lit beams together, in one colour or part."""
    _, n_satellites, n_cells = state.in_view.shape
    # With every place and beam in one colour, and an SNR of 1 at 1 km, a gain is the pattern over the squared range.
    centres = Receivers(state.cell_km, np.ones((n_satellites, n_cells)), np.zeros(n_cells, np.int64))
    for env in range(first, stop):
        beams, power = lit_beams_of(state, env, radio), state.beam_power[env]
        colours, gain = beams.colour.copy(), np.empty((n_cells, len(beams.colour)), np.float32)
        beams.colour.fill(0)
        fill_lit_gains(gain, state, env, beams, centres, radio.antenna)
        density = np.empty(len(colours))
        for colour in range(radio.cell_colour.max() + 1):
            for part in range(band_parts):
                measured = part / band_parts, (part + 1) / band_parts
                for k in range(len(colours)):
                    density[k] = power[k] * (colours[k] == colour) * coupling(measured, run_of(state, env, k))
                for cell in range(n_cells):
                    flux = 0.0
                    for k in range(len(colours)):
                        flux += density[k] * gain[cell, k]
                    state.peak_flux[env] = max(state.peak_flux[env], flux)


def peak_flux_dbw_m2_mhz(state: State, scenario: Scenario) -> np.ndarray:
    """(B,): Σ P · G / (4π d² · band) in free space. It is NaN if no beam has radiated."""
    band_mhz, m2_per_km2 = scenario.bandwidth_mhz / scenario.colours, 1e6
    unit = state.unit_w * 10 ** (scenario.tx_gain_dbi / 10) / (4 * math.pi * m2_per_km2 * band_mhz)
    return 10 * np.log10(np.where(state.peak_flux > 0, state.peak_flux * unit, np.nan))
