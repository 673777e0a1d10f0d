"""Channel gains (eq. 2), as the SNR that a beam of P_max / K would give."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_simd
from bh_gym.compute.memory import copy_into
from bh_gym.compute.quick import quick_sum
from bh_gym.physics.antenna import pattern, table_position, tabulated_amplitude
from bh_gym.scenario import Scenario

LIGHT_SPEED_KM_PER_S = 299_792.458
# The three rings of cells around a cell. Code that works on neighbours takes this many if it is given no number.
USUAL_NEIGHBOURS = 36


class NearGains(NamedTuple):
    """The float32 gains of some sinks, of which only those from the J nearest cells are kept apart."""

    own: np.ndarray  # (sinks,) from a beam on the sink's own cell
    neighbour: np.ndarray  # (sinks, J) from a beam on each neighbour of that cell
    far: np.ndarray  # (sinks,) the sum over all the other cells


def free_space_gain(scenario: Scenario) -> float:
    """(c / 4πfd)² at a range d of 1 km."""
    return (LIGHT_SPEED_KM_PER_S / (4 * math.pi * scenario.frequency_ghz * 1e9)) ** 2


def pointing_gain(scenario: Scenario) -> float:
    """The gain of a sink's antenna towards its satellite, over its peak."""
    return float(pattern(scenario.pointing_error_deg, scenario.rx_half_power_deg, scenario.rx_pattern))


def snr_at_one_km(scenario: Scenario) -> float:
    """P_max/K · G_T(0) · G_R(φ) · PL / P_N at a range of 1 km, with PL = (c / 4πfd)² / PL_o."""
    gain_db = scenario.tx_gain_dbi + scenario.rx_gain_dbi - scenario.other_loss_db
    free_space, pointing = free_space_gain(scenario), pointing_gain(scenario)
    beam_w = scenario.max_power_w / scenario.n_beams
    return beam_w * 10 ** (gain_db / 10) * pointing * free_space / (scenario.noise_power_w / scenario.colours)


@kernel_simd
def fill_sink_gains(
    gain: np.ndarray,
    satellite_km: np.ndarray,
    cell_km: np.ndarray,
    sink_km: np.ndarray,
    sink_cell: np.ndarray,
    cell_snr_at_one_km: np.ndarray,
    table: np.ndarray,
    colour: np.ndarray,
) -> None:
    """Set gain[s, m] = P_max/K · H / P_N for sink s and the beam aimed at the centre of cell m.

    Positions are Earth-fixed: satellite (3,), cells (N, 3), sinks (S, 3).
    `cell_snr_at_one_km` (N,) holds the losses that the sinks of a cell share. A beam of another `colour` (N,) adds 0.
    """
    n_cells = len(cell_km)
    boresight = np.empty((3, n_cells))
    for m in range(n_cells):
        range_squared = 0.0
        for i in range(3):
            range_squared += (cell_km[m, i] - satellite_km[i]) ** 2
        for i in range(3):
            boresight[i, m] = (cell_km[m, i] - satellite_km[i]) / math.sqrt(range_squared)
    step, share, amplitude = np.empty(n_cells, np.uint32), np.empty(n_cells), np.empty(n_cells)
    for s in range(len(sink_km)):
        x, y, z = (
            sink_km[s, 0] - satellite_km[0],
            sink_km[s, 1] - satellite_km[1],
            sink_km[s, 2] - satellite_km[2],
        )
        inverse_square = 1 / (x * x + y * y + z * z)
        for m in range(n_cells):
            along = x * boresight[0, m] + y * boresight[1, m] + z * boresight[2, m]
            sine = math.sqrt(abs(1 - along * along * inverse_square))
            step[m], share[m] = table_position(sine if along >= 0 else 2 - sine, table)
        for m in range(n_cells):  # this loop cannot be vectorised, so it is kept apart from the two that can
            amplitude[m] = tabulated_amplitude(table, step[m], share[m])
        peak, own = cell_snr_at_one_km[sink_cell[s]] * inverse_square, colour[sink_cell[s]]
        for m in range(n_cells):
            gain[s, m] = peak * (amplitude[m] * amplitude[m]) * (colour[m] == own)


@kernel
def split_gains(gain: np.ndarray, sink_cell: np.ndarray, neighbours: np.ndarray, parts: NearGains) -> None:
    """Fill `parts` from `gain` (sinks, N), for as many sinks as `sink_cell` lists. `neighbours` is (N, J)."""
    rest = np.empty(gain.shape[1], np.float32)
    for sink in range(len(sink_cell)):
        cell = sink_cell[sink]
        copy_into(rest, gain[sink])
        parts.own[sink], rest[cell] = rest[cell], 0.0
        for place, neighbour in enumerate(neighbours[cell]):
            parts.neighbour[sink, place], rest[neighbour] = rest[neighbour], 0.0
        parts.far[sink] = quick_sum(rest)


def rejection(scenario: Scenario, satellites_km: np.ndarray, sink_km: np.ndarray) -> np.ndarray:
    """(S, M, M): entry s, a, b is sink s's gain towards satellite b when it points at a, over that towards a."""
    towards = satellites_km - sink_km[:, None]
    towards /= np.linalg.norm(towards, axis=-1, keepdims=True)
    first, second = np.triu_indices(len(satellites_km), 1)
    # The patterns hold up to 90°, and their value there stands for all that lies behind.
    apart_deg = np.degrees(np.arccos(np.vecdot(towards[:, first], towards[:, second]).clip(0, 1)))
    relative = np.ones((len(sink_km), len(satellites_km), len(satellites_km)))
    sideways = pattern(apart_deg, scenario.rx_half_power_deg, scenario.rx_pattern)
    relative[:, first, second] = relative[:, second, first] = sideways / max(pointing_gain(scenario), 1e-12)
    return relative
